"""Runs the `sh` blocks of docs/install.md, as they are printed there.

These steps are stood in for, and no others:

- `apt install`: the packages are already unpacked on the disk (stand-ins/apt).
- Typing in `sudoedit`, and at the prompts of `mosquitto_passwd` (stand-ins/editor, stand-ins/mosquitto_passwd).
- The password prompt of `sudo`: the user pi needs none.
- `git clone` and `scp`: the files are copied in with tar. `git pull` does nothing (stand-ins/git).
- PyPI: pip takes its wheels from a folder on the disk.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tests.pi.image import ROOT
from tests.pi.machine import Machine

PAGE = ROOT / "docs" / "install.md"
STAND_INS = Path(__file__).parent / "stand-ins"


def read_blocks() -> dict[tuple[str, int], str]:
    """Each block, by the heading of its section and its place in that section, from 1."""
    blocks = {}
    for section in PAGE.read_text().split("\n## ")[1:]:
        heading = section.partition("\n")[0]
        for place, block in enumerate(re.findall(r"```sh\n(.*?)```", section, re.DOTALL), 1):
            blocks[heading, place] = block
    return blocks


class Guide:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._blocks = read_blocks()
        self.not_followed = set(self._blocks)

    def set_the_scene(self, wheels: Path) -> None:
        """Give the machine the clone that the guide starts from, and the stand-ins."""
        listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard"]
        names = subprocess.check_output(listing, cwd=ROOT, text=True).splitlines()
        self._machine.copy_in(ROOT, "wearwatch", [name for name in names if (ROOT / name).exists()])
        self._machine.copy_in(wheels, "wheels")
        self._machine.copy_in(STAND_INS, "stand-ins")
        self._machine.run("sudo install stand-ins/* /usr/local/bin/")
        self._machine.run("sudo tee /etc/pip.conf", b"[global]\nno-index = true\nfind-links = /home/pi/wheels\n")

    def block(self, heading: str, place: int = 1) -> str:
        self.not_followed.discard((heading, place))
        return self._blocks[heading, place]

    def follow(self, heading: str, place: int = 1) -> str:
        """Run a block on the machine, in the clone, and return its output."""
        return self._machine.run(f"cd wearwatch; export EDITOR=editor\n{self.block(heading, place)}")

    def follow_on_own_computer(self, heading: str, place: int, folder: Path) -> None:
        """Run a block on the host, which has the full install, in a folder that is emptied first."""
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        command = ["sh", "-ec", self.block(heading, place)]
        subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True, timeout=300)
