"""The four steps of the guide. Each check raises if it fails, and otherwise returns a line for the results."""

import subprocess
import sys

from tests.pi.image import ROOT, download_wheels
from tests.pi.machine import expect
from tests.pi.pi import Pi
from tests.pi.plant import TABLE, edited_site, repeating

_PYTHONS = ("3.11", "3.13")
"""Those of Raspberry Pi OS Bookworm and Trixie."""


def wheels(pi: Pi) -> str:
    for processor in ("aarch64", "armv7l"):
        for python in _PYTHONS:
            download_wheels(processor, pi.scratch / f"wheels-{processor}-{python}", python)
    return f"every package has one for aarch64 and armv7l, on Python {' and '.join(_PYTHONS)}"


def agent_alone(pi: Pi) -> str:
    pi.guide.set_the_scene(pi.scratch / f"wheels-aarch64-{_PYTHONS[0]}")
    pi.guide.follow("1. Install the agent")
    status, _ = pi.machine.attempt("/opt/wearwatch/bin/python -c 'import numpy'")
    expect(status != 0, "numpy was installed")
    size = pi.machine.run("du -sm /opt/wearwatch").split()[0]
    return f"{size} MiB in /opt/wearwatch, with pip and without numpy"


def broker_and_site(pi: Pi) -> str:
    pi.guide.follow("2. Set up the broker")
    own_computer = pi.scratch / "own-computer"
    pi.guide.follow_on_own_computer("3. Prepare the site", 1, own_computer)
    site = own_computer / "site"
    model = ROOT / "examples" / "failures-improving.toml"
    compile_table = [sys.executable, "-m", "wearwatch", "compile", model, "-o", site / TABLE]
    subprocess.run(compile_table, stdout=subprocess.DEVNULL, check=True, timeout=300)
    (own_computer / "edited-site.toml").write_text(edited_site((site / "site.toml").read_text()))
    pi.machine.copy_in(own_computer, ".")
    pi.guide.follow("3. Prepare the site", 2)
    check_live(pi)
    return "`check --live` heard every sensor"


def check_live(pi: Pi) -> None:
    with pi.sensors() as sensors, repeating(sensors.say_all_is_well, rest=1):
        pi.guide.follow("3. Prepare the site", 3)


def service(pi: Pi) -> str:
    pi.guide.follow("4. Start the service")
    pi.wait_until_ready()
    return pi.unit("StatusText")
