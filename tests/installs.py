"""Tries an install that has other versions than ours: of Python, or of the libraries. `.ci/run` runs it.

Usage: python -m tests.installs lowest             prints our lowest declared versions, as constraints for pip
       python -m tests.installs VENV NEW_FOLDER    runs that install's agent and its fit
"""

import contextlib
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import openpyxl

from devices.sparkplug import wire
from tests.support.servers import Agent, Client, Endpoint, Mosquitto, asset, eventually, free_port

SENSOR = 'sensor.wear = { sparkplug = "plant/edge", metric = "Wear" }'
TEAMS = "workflows://127.0.0.1:443/workflow/signature"


def print_lowest():
    for line in tomllib.loads(Path("pyproject.toml").read_text())["project"]["dependencies"]:
        print("==".join(re.match(r"([\w-]+)>=([\d.]+)", line).groups()))


def make_certificates(folder):
    """The authority has no keyUsage, as in Mosquitto's manual."""
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in (
        f"req -x509 {key} -subj /CN=plant -keyout ca.key -out ca.crt",
        f"req {key} -subj /CN=broker -addext subjectAltName=IP:127.0.0.1 -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -copy_extensions copy -out server.crt",
    ):
        subprocess.run(["openssl", *command.split()], cwd=folder, check=True, capture_output=True)
    (folder / "server.key").chmod(0o644)


def order_from_a_sparkplug_birth(wearwatch, folder):
    make_certificates(folder)
    port = free_port()
    tls = f"listener {port} 127.0.0.1\ncertfile {folder}/server.crt\nkeyfile {folder}/server.key\n"
    with contextlib.ExitStack() as running:
        broker = Mosquitto(folder / "broker", tls)
        running.callback(broker.start().stop)
        service = Endpoint((200, {}))
        running.callback(service.stop)
        top = f'''notify = [{{ url = "{service.url.replace("http", "json")}" }}, {{ url = "{TEAMS}", assets = "b" }}]'''
        assets = asset("wear-tijms", SENSOR) + asset("wear-tijms", 'sensor.wear.topic = "b"', "b")
        agent = Agent(folder, port, assets, mqtt='ca_file = "ca.crt"', top=top, scheme="mqtts")
        subprocess.run([wearwatch, "check", agent.site], check=True, capture_output=True)
        agent.command = [wearwatch, "run", agent.site]
        running.callback(agent.start().stop)
        agent.ready()
        node = Client(broker.port)
        running.callback(node.stop)
        node.say("spBv1.0/plant/NBIRTH/edge", wire.encode({"bdSeq": 1, "Wear": 3}, 0.0, 0))
        assert eventually(lambda: service.requests)[0]["body"]["title"] == "a: replace"


def fit_a_workbook(wearwatch, folder):
    book = openpyxl.Workbook()
    for row in (["unit", "time"], *(["pump" if n == 0 else None, 100 * n + n * n % 37] for n in range(30))):
        book.active.append(row)
    book.active.merge_cells("A2:A31")
    book.save(folder / "failures.xlsx")
    assert "shape" in subprocess.check_output([wearwatch, "fit", "age", folder / "failures.xlsx"], text=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["lowest"]:
        print_lowest()
    else:
        venv, folder = map(Path, sys.argv[1:])
        folder.mkdir()
        order_from_a_sparkplug_birth(venv / "bin/wearwatch", folder)
        fit_a_workbook(venv / "bin/wearwatch", folder)
        print(f"In {venv.name}, a Sparkplug birth over TLS is told to a person, and a workbook is fitted.")
