import os
import re
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from policytables.kinds import KINDS
from tests.support.servers import WEARWATCH, Agent, Process, children_of, eventually, free_port, wearwatch


def test_the_demo_orders_work_and_the_servers_come_back():
    run = wearwatch("demo", "--duration", 12, "--port", port := free_port())
    assert (run.returncode, run.stderr) == (0, "")
    assert f"http://127.0.0.1:{port}/" in run.stdout
    story = r"packers +ordered replace.*packers +crew says done.*packers +replace completed.*Summary"
    assert re.search(story, run.stdout, re.DOTALL)
    assert re.search(r"cutter +wear \d, stopped", run.stdout)
    assert all(kind in run.stdout for kind in KINDS)
    assert "\x1b" not in run.stdout


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_the_demo_leaves_no_process_behind(how, tmp_path):
    command = [*WEARWATCH, "demo", "--port", str(free_port())]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, env=os.environ | {"TMPDIR": str(tmp_path)}, **pipes) as demo:
        while "packers" not in demo.stdout.readline():
            assert demo.poll() is None
        (broker,) = children_of(demo.pid)
        (os.killpg if how == signal.SIGINT else os.kill)(demo.pid, how)  # Ctrl-C reaches the whole group
        out, err = demo.communicate(timeout=20)
    eventually(lambda: not Path(f"/proc/{broker}/cwd").exists())
    if how == signal.SIGINT:
        assert (demo.returncode, err, "Summary" in out, list(tmp_path.iterdir())) == (0, "", True, [])


def test_a_busy_port_gets_a_clear_message():
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        run = wearwatch("demo", "--port", port)
    assert (run.returncode, run.stderr.count("\n"), f"127.0.0.1:{port}: Address already in use" in run.stderr) == (
        1,
        1,
        True,
    )


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_a_new_site_runs_against_the_simulator(kind, mosquitto, running, tmp_path):
    wearwatch("init", kind, tmp_path / "site")
    assets = "[[asset]]" + (tmp_path / "site/site.toml").read_text().split("[[asset]]")[1]
    agent = running(Agent(tmp_path / "site", mosquitto.port, assets)).ready()
    speed = {"group-replacement": 1e5, "repair-rate": 2e4, "failure-count": 3e6, "age": 3e6}.get(kind, 20)
    options = ["--speed", str(speed), "--junk", "0.1", "--duplicate", "0.1", "--noise", "0.05"]
    simulator = running(Process([*WEARWATCH, "simulate", agent.site, *options], tmp_path / "simulator.log"))
    eventually(lambda: agent.metric("command_outcomes_total", outcome="completed") >= 2, timeout=60)
    assert simulator.stop() == 0
    assert "jobs done" in simulator.log
