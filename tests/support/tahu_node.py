"""A live Sparkplug edge node, as a process."""

import subprocess
from pathlib import Path

from tests.support.servers import need

FOLDER = Path(__file__).parent / "tahu"


class TahuNode:
    def __init__(self, port):
        need(str(FOLDER / "node_modules/.bin/mqtt"))
        command = [need("node"), FOLDER / "node.js", str(port)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        assert self._process.stdout.readline() == "born\n"

    def send(self, velocity):
        print(velocity, file=self._process.stdin, flush=True)

    def stop(self):
        self._process.kill()
        self._process.communicate()
