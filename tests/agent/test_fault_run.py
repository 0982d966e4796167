import pytest

from tests.support.fault_run import fault_run, sound

pytestmark = pytest.mark.long


def test_kills_and_broker_restarts_lose_nothing_and_double_nothing(tmp_path):
    rows = fault_run(tmp_path, kills=15, restarts=3)
    assert sound(rows), rows
    assert all(row["commands"] > 3 for row in rows.values())
