"""How quickly input past a limit is refused, under a cap of 2 GiB."""

import subprocess
import sys
import time

import openpyxl

from benchmarks.measure import Figure

_MB = 1_000_000
_LONG_KEY = ".".join(["a"] * 40_000)


def _stray_cell(path):
    book = openpyxl.Workbook()
    for row in (("unit", "time"), ("a", 1), ("a", 2)):
        book.active.append(row)
    book.active["XFD5000"] = "x"
    book.save(path)


def _text(make):
    return lambda path: path.write_text(make())


_FIT = ["fit", "failure-count"]
CASES = {
    "a 50 MB row of tiny cells": (_FIT, _text(lambda: "unit,time\n" + "1," * 25 * _MB)),
    "50 MB of long rows": (_FIT, _text(lambda: ("1," * 500_000 + "\n") * 50)),
    "a 50 MB line of JSON": (_FIT, _text(lambda: "[" + '{"time":1},' * 4_500_000 + "{}]")),
    "a 50 MB row of an HTML table": (_FIT, _text(lambda: "<table><tr>" + "<td>1" * 10 * _MB)),
    "a workbook with a stray cell at XFD5000": (_FIT, _stray_cell),
    "a model with a key of 40,000 parts": (["compile"], _text(lambda: f'kind = "age"\n{_LONG_KEY} = 1\n')),
    "a site with a heading of 40,000 parts": (["check"], _text(lambda: f'name = "s"\n[{_LONG_KEY}]\n')),
}


def capped(name, folder):
    """Writes the case's file, and returns the command that reads it."""
    arguments, write = CASES[name]
    write(folder / "input")
    return ["prlimit", f"--as={2 << 30}", sys.executable, "-m", "wearwatch", *arguments, str(folder / "input")]


def limits(folder):
    """Refusals"""
    for name in CASES:
        command = capped(name, folder)
        start = time.perf_counter()
        run = subprocess.run(command, capture_output=True, text=True)
        assert run.returncode == 2, run.stderr
        yield Figure(name, time.perf_counter() - start, "s", at_most=5)
