import itertools
import json

import pytest

from policytables.compiler import compile_model
from policytables.errors import InputError
from policytables.table import load_table
from tests.support import models

SMALL = ["group-liu", "standby-repair", "wear-tijms", "failures-worsening", "rate-chen"]


@pytest.mark.parametrize("name", SMALL)
def test_a_table_comes_back_whole_and_its_model_gives_the_same_bytes(tmp_path, name):
    models.table(name).save(tmp_path / "t.json")
    table = load_table(tmp_path / "t.json")
    assert table == models.table(name)
    assert compile_model(models.parse_model(table.model)).to_bytes() == (tmp_path / "t.json").read_bytes()


def test_new_line_endings_and_indentation_are_no_damage(tmp_path):
    text = json.dumps(json.loads(models.table("group-liu").to_bytes()), indent=2).replace("\n", "\r\n")
    (tmp_path / "t.json").write_bytes(text.encode("utf-8-sig"))
    assert load_table(tmp_path / "t.json").id == models.table("group-liu").id


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-200], "is damaged"),
        (lambda data: b"", "is damaged"),
        (lambda data: b"[]", "is not a table"),
        (lambda data: data.replace(b"[18,1]", b"[19,1]"), "checksum does not match"),
        (lambda data: data.replace(b'"format":1', b'"format":99'), "has table format 99"),
    ],
)
def test_a_damaged_or_newer_table_is_refused_by_name(tmp_path, damage, message):
    (tmp_path / "t.json").write_bytes(damage(models.table("group-liu").to_bytes()))
    with pytest.raises(InputError, match=f"t.json: .*{message}"):
        load_table(tmp_path / "t.json")


def test_a_table_answers_however_long_the_queue():
    table = models.table("group-liu")
    assert [table.decide(queue=10**30, working=m).action for m in (6, 7)] == ["replace", "continue"]


@pytest.mark.parametrize(
    "state",
    [{"queue": -1, "working": 2}, {"queue": 1, "working": 9}, {"queue": 1.5, "working": 2}, {"queue": 1}, {"qeue": 1}],
)
def test_a_state_outside_the_ranges_is_never_clamped(state):
    with pytest.raises(InputError):
        models.table("group-liu").decide(**state)


def test_a_range_of_states_has_a_decision_only_if_they_all_agree():
    policy = models.table("standby-repair").policy
    for spares, wear in itertools.product(*(itertools.combinations_with_replacement(range(n), 2) for n in (10, 5))):
        states = itertools.product(range(spares[0], spares[1] + 1), range(wear[0], wear[1] + 1))
        each = {policy.decide({"spares": s, "wear": w}) for s, w in states}
        assert policy.decide_for_all({"spares": spares, "wear": wear}) == (each.pop() if len(each) == 1 else None)
