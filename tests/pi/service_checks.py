"""The installed service. Each check raises if it fails, and otherwise returns a line for the results."""

import re
import time

from tests.pi.install_checks import check_live
from tests.pi.machine import expect, wait_for
from tests.pi.pi import SITE, Pi
from tests.pi.plant import BARE, COUNTED, TABLE

_EXTRA_ASSET = f'\n[[asset]]\nname = "fan"\ntable = "{TABLE}"\nsensor.down.topic = "plant/fan"\n'


def sandbox(pi: Pi) -> str:
    process = f"/proc/{pi.unit('MainPID')}"
    status = dict(re.findall(r"(\w+):\s+(\S+)", pi.machine.run(f"cat {process}/status")))
    expect(status["Uid"] == pi.machine.run("id -u wearwatch"), "the agent does not run as wearwatch")
    expect(int(status["CapBnd"], 16) == 0, "the agent may gain capabilities")
    expect(status["NoNewPrivs"] == "1", "the agent may gain privileges")
    expect(status["Seccomp"] == "2", "the agent's system calls are not filtered")
    mounts = {line.split()[1]: line.split()[3] for line in pi.machine.run(f"cat {process}/mounts").splitlines()}
    expect(mounts["/"].startswith("ro"), "the agent may write to /")
    socket = pi.machine.run("sudo stat -c '%U %a' /var/lib/wearwatch/agent.sock")
    expect(socket == "wearwatch 600", f"the owner and mode of agent.sock are {socket}")
    exposure = re.findall(r"\d+\.\d", pi.machine.run("systemd-analyze security wearwatch | tail -1"))[0]
    return f"in force; systemd's exposure score is {exposure}; the agent uses {int(status['VmRSS']) // 1024} MiB"


def commands(pi: Pi) -> str:
    """Run the block of daily commands a line at a time, and look for the effect of each."""
    with pi.sensors() as sensors:
        sensors.say_all_is_well()
        pi.set_count(BARE, 0)
        sensors.say_down(BARE, 1)
        wait_for("a work order", lambda: pi.assets()[BARE]["command"])
        effects = {
            "status": lambda output: BARE in output,
            "history": lambda output: "command" in output,
            "ack": lambda _: pi.assets()[BARE]["command"] is None,
            "set": lambda _: pi.counts()[BARE] == 6,
            "pause": lambda _: pi.assets()["pump"]["paused"],
            "resume": lambda _: not pi.assets()["pump"]["paused"],
        }
        lines = {re.findall(r"(\w+) /etc/", line)[0]: line for line in pi.guide.block("Daily work").splitlines()}
        expect(lines.keys() == effects.keys(), f"the guide's daily commands are now {', '.join(lines)}")
        for command, line in lines.items():
            output = pi.machine.run(f"cd wearwatch; {line}")
            expect(effects[command](output), f"`{line}` had no effect: {output}")
    pi.machine.run(f"sudo wearwatch set {SITE} {BARE} failures=7")
    expect(pi.counts()[BARE] == 7, "`set` with plain sudo had no effect")
    check_live(pi)
    return ", ".join([*effects, "check --live"])


def reload(pi: Pi) -> str:
    original, process = pi.read_site(), pi.unit("MainPID")
    try:
        pi.write_site(original + _EXTRA_ASSET)
        pi.guide.follow("Change the site")
        expect("fan" in pi.assets(), "the reload returned before the new site was in force")

        pi.write_site(original + "misspelt_key = 1\n")
        status, _ = pi.machine.attempt(pi.guide.block("Change the site"))
        expect(status != 0, "the reload of a broken site succeeded")
        expect("fan" in pi.assets(), "the old site is no longer in force")
        _expect_to_count_a_failure(pi)
        line = pi.unit("StatusText")
        expect("reload failed" in line, f"after a failed reload, the status line is: {line}")
        expect("misspelt_key" in pi.machine.run("systemctl status --full wearwatch"), "the mistake is not shown")
    finally:
        pi.write_site(original)
    pi.guide.follow("Change the site")
    wait_for("the status line to clear", lambda: "failed" not in pi.unit("StatusText"), timeout=60)
    expect(pi.unit("MainPID") == process, "a reload restarted the agent")
    return "a good site is taken; a broken one fails, is shown in the status line, and leaves the old one in force"


def watchdog(pi: Pi) -> str:
    frozen, started = pi.unit("MainPID"), time.monotonic()
    pi.machine.run(f"sudo kill -STOP {frozen}")
    wait_for("a new agent", lambda: pi.unit("MainPID") not in (frozen, "0"), every=5)
    pi.wait_until_ready()
    seconds = time.monotonic() - started
    expect("Watchdog timeout" in pi.machine.run("sudo journalctl -b -u wearwatch"), "it was not the watchdog")
    return f"a frozen agent was replaced, and ready, after {seconds:.0f} s"


def credential(pi: Pi) -> str:
    pi.guide.follow("Keep the password for root alone")
    status, _ = pi.machine.attempt("sudo -u wearwatch cat /etc/wearwatch/mqtt-password")
    expect(status != 0, "the user wearwatch can still read the password")
    pi.wait_until_ready()
    pi.guide.follow("Change the site")
    pi.wait_until_ready()
    return "the agent logs in, and reloads, with a password that only root can read"


def commands_with_credential(pi: Pi) -> str:
    return commands(pi)


def upgrade(pi: Pi) -> str:
    before = pi.settled_counts()
    pi.guide.follow("Upgrade")
    expect(pi.settled_counts() == before, "the counts changed")
    return "the same version was installed again, and kept its counts"


def reboot_with_no_time_source(pi: Pi) -> str:
    before = pi.settled_counts()
    pi.machine.run("sudo systemctl enable systemd-time-wait-sync")
    pi.machine.reboot()
    expect(pi.settled_counts() == before, "the counts changed")
    expect(not pi.in_doubt(), "a clean reboot put a count in doubt")
    expect(pi.unit("ActiveState", "systemd-time-wait-sync") == "activating", "nothing is waiting for the time")
    behind = time.time() - int(pi.machine.run("date +%s"))
    expect(behind > 3000, "the clock is not behind")
    _expect_to_count_a_failure(pi)
    return f"it starts while systemd-time-wait-sync waits, and counts with the clock {behind / 60:.0f} min behind"


def _expect_to_count_a_failure(pi: Pi) -> None:
    with pi.sensors() as sensors:
        sensors.say_all_is_well()
        before = pi.settled_counts()
        sensors.fail_and_recover()
    wanted = {asset: before[asset] + 1 for asset in COUNTED}
    wait_for(f"the counts to be {wanted}", lambda: pi.counts() == wanted, timeout=60)
