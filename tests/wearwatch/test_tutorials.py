"""Follows each page of docs/tutorials as a reader would, with a real broker, until the agent has sent an order.

A `console` block holds commands after `$ `, each with the output to expect. In that output, `...` stands for any text.
A `toml` or `csv` block belongs to the last such file that the page has named. After "Save this as", the block is the
whole file, and the test writes it. Any other block quotes a file that is already there, and must agree with it.
"""

import json
import re
import shlex
import shutil
import subprocess
import time
import tomllib
from pathlib import Path

import pytest

from tests.support.models import ROOT
from tests.support.servers import WEARWATCH, Client, Process, eventually, free_port, get, need, wearwatch

PAGES = sorted((ROOT / "docs/tutorials").glob("*.md"))
COMMAND_AND_OUTPUT = re.compile(r"^\$ (.*)\n((?:[^$].*\n)*)", re.MULTILINE)


def shows(output, expected):
    """Whether the output has all the expected text, in the same order. Columns may have any width."""
    pieces = [" ".join(piece.split()) for piece in re.split(r"\n|\.\.\.", expected)]
    return re.search(".*".join(map(re.escape, filter(None, pieces))), " ".join(output.split())) is not None


def is_part_of(part, whole):
    """Whether a parsed TOML file has every key and value of an excerpt."""
    if isinstance(part, dict):
        return all(key in whole and is_part_of(value, whole[key]) for key, value in part.items())
    if isinstance(part, list):
        return len(part) == len(whole) and all(map(is_part_of, part, whole))
    return part == whole


class Reader:
    """Starts in the clone, and does what a page says. Only the ports and the home folder differ from the page's."""

    def __init__(self, home, broker_port, running):
        self.home = home
        self.folder = ROOT
        self.broker_port = broker_port
        self.running = running

    def follow(self, page):
        file_name = None
        for prose, language, block in re.findall(r"(.*?)```(\w+)\n(.*?)```", page, re.DOTALL):
            if names := re.findall(rf"`([\w-]+\.{language})`", prose):
                file_name = names[-1]
            if language == "console":
                for command, expected in COMMAND_AND_OUTPUT.findall(block.replace("\\\n", "")):
                    self.type(command, expected)
            elif f"Save this as `{file_name}`" in " ".join(prose.split()):
                (self.folder / file_name).write_text(block)
            else:
                self.compare(self.folder / file_name, block)

    def compare(self, file, excerpt):
        if file.suffix == ".toml":
            assert is_part_of(tomllib.loads(excerpt), tomllib.loads(file.read_text())), file.name
        else:
            assert set(excerpt.splitlines()) <= set(file.read_text().splitlines()), file.name

    def type(self, command, expected):
        match [word.replace("~/", f"{self.home}/") for word in shlex.split(command)]:
            case ["cd", folder]:
                self.folder = self.folder / folder
            case ["mkdir", folder]:
                Path(folder).mkdir()
            case ["cp", "-r", source, target]:
                shutil.copytree(self.folder / source, target)
            case ["mosquitto_pub", *arguments]:
                subprocess.run([need("mosquitto_pub"), "-p", str(self.broker_port), *arguments], check=True)
            case ["wearwatch", "run", site]:
                self.start_agent(self.folder / site, expected)
            case ["wearwatch", *arguments]:
                self.run(arguments, expected)
            case _:
                pytest.fail(f"this test cannot run: {command}")

    def start_agent(self, site, expected):
        page_port = free_port()
        text = site.read_text()
        if ":9464" not in text:
            text = f'listen = "127.0.0.1:9464"\n{text}'
        assert ":1883" in text or "mqtt = false" in text
        site.write_text(text.replace(":9464", f":{page_port}").replace(":1883", f":{self.broker_port}"))
        agent = self.running(Process([*WEARWATCH, "run", site], self.home / "agent.log"))
        eventually(lambda: get(page_port, "/readyz")[0] == 200)
        assert shows(agent.log, expected.replace(":1883", f":{self.broker_port}")), agent.log

    def run(self, arguments, expected):
        # The test types faster than a person, so the agent may not have handled the last message yet.
        patience = 10 if arguments[0] in ("status", "history") else 0
        deadline = time.monotonic() + patience
        fails = expected.startswith("Error:")
        while True:
            result = wearwatch(*arguments, cwd=self.folder)
            assert (result.returncode != 0) == fails, result.stderr
            output = result.stderr if fails else result.stdout
            if shows(output, expected):
                return
            assert time.monotonic() < deadline, f"{shlex.join(arguments)} printed:\n{output}"


@pytest.mark.long
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_tutorial_leads_to_one_order(page, mosquitto, running, tmp_path):
    crew = running(Client(mosquitto.port, hears="wearwatch/+/+/command"))
    Reader(tmp_path, mosquitto.port, running).follow(page.read_text())
    if "mqtt = false" in page.read_text():
        return  # Its agent only advises, and the page has shown that.
    eventually(lambda: crew.heard)
    commands = [json.loads(payload) for _, payload in crew.heard]
    assert {command["action"] for command in commands} == {"replace"}
    assert len({command["id"] for command in commands}) == 1


def test_every_tutorial_is_offered():
    offered = re.findall(r"\(tutorials/([\w-]+\.md)\)", (ROOT / "docs/tutorial.md").read_text())
    assert sorted(offered) == [page.name for page in PAGES]
