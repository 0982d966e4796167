"""Input past a limit gets a clear answer in little memory. How quickly is measured in benchmarks/limits.py."""

import csv
import io
import subprocess

import pytest

from benchmarks.limits import CASES, capped
from wearwatch.output import print_csv


@pytest.mark.parametrize("name", CASES)
def test_input_past_a_limit_is_refused_within_2_gib(name, tmp_path):
    run = subprocess.run(capped(name, tmp_path), capture_output=True, text=True)
    assert (run.returncode, run.stderr.count("\n"), "limit of" in run.stderr) == (2, 1, True), run.stderr[-500:]


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("name", ["=3*4", "a;=3*4", 'a;"=3*4', "a; +1", "a\t@b", "a,b;-1", "a\n=1"])
def test_a_name_stays_text_however_a_spreadsheet_splits_it(capsys, name, separator):
    print_csv(["time", "asset"], [["now", name]])
    cells = [cell for row in csv.reader(io.StringIO(capsys.readouterr().out), delimiter=separator) for cell in row]
    assert [cell for cell in cells if cell.strip(' "').startswith(tuple("=+-@"))] == []
