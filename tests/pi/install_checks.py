"""The four steps of the guide. Each check raises if it fails, and otherwise returns a line for the results."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

from tests.pi.image import ROOT, download_wheels
from tests.pi.machine import expect
from tests.pi.pi import Pi
from tests.pi.plant import TABLE, edited_site, repeating

_PYTHONS = ("3.11", "3.13")
"""Those of Raspberry Pi OS Bookworm and Trixie."""


def wheels(pi: Pi) -> str:
    for python in _PYTHONS:
        download_wheels("aarch64", pi.scratch / f"wheels-aarch64-{python}", python)
    for_32_bits = pi.scratch / "wheels-armv7l"
    _build_pyyaml_with_no_compiler(for_32_bits)
    for python in _PYTHONS:
        download_wheels("armv7l", for_32_bits, python)
    return f"on Python {' and '.join(_PYTHONS)}, only PyYAML for armv7l has none, and it builds with no compiler"


def _build_pyyaml_with_no_compiler(folder: Path) -> None:
    """Apprise needs PyYAML, which has no wheel for 32-bit ARM. With no compiler, it builds as plain Python."""
    build = [
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "-qq",
        "--no-binary=pyyaml",
        "--no-cache-dir",
        "-w",
        folder,
        "pyyaml",
    ]
    subprocess.run(build, env=os.environ | {"CC": "false"}, check=True, timeout=300)
    (wheel,) = folder.iterdir()
    with zipfile.ZipFile(wheel) as archive:
        expect(not any(name.endswith(".so") for name in archive.namelist()), "PyYAML was compiled")
    name, version, *_ = wheel.name.split("-")
    wheel.rename(folder / f"{name}-{version}-py3-none-any.whl")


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
