import math

from agent.core.status.trends import SLOTS, STOPPED, Trends
from agent.storage import trend_file
from tests.support.rig import Rig

PUMP = 'sensor.wear = { topic = "w", bands = [2.8, 4.5, 7.1, 11.0] }\nrunning.topic = "r"'


def watch(rig, trends, seconds):
    for _ in range(100):
        rig.wait(seconds / 100, step=seconds)
        trends.sample(rig.core.assets, rig.now, live=True)
    return trends.of_asset["a"]


def test_a_trend_keeps_its_size_its_peak_and_its_stops(tmp_path):
    rig, trends = Rig("wear-tijms", PUMP), Trends({})
    for running, reading, seconds in ((1, 2.0, 200), (1, 4.0, 200), (1, 3.0, 86400), (0, 0.0, 86400)):
        rig.say("r", running)
        rig.say("w", reading)
        trend = watch(rig, trends, seconds)
    assert len(trend.slots) <= SLOTS
    assert (trend.slots[0], trend.slots[5], trend.slots[-1]) == (4.0, 3.0, STOPPED)
    assert not any(map(math.isnan, trend.slots))
    trend_file.save(tmp_path, trends.of_asset)
    assert (tmp_path / trend_file.FILE).stat().st_size < 1200
    assert trend_file.load(tmp_path)["a"].slots == trend.slots
    assert set(watch(rig, trends, 100 * 86400).slots) == {STOPPED}
    assert len(trend.slots) == SLOTS


def test_a_damaged_file_or_another_sensor_starts_afresh(tmp_path):
    (tmp_path / trend_file.FILE).write_text('{"version": 1, "assets": {"a": 3')
    assert trend_file.load(tmp_path) == {}
    rig, trends = Rig("wear-tijms", PUMP), Trends({})
    rig.say("r", 0)
    watch(rig, trends, 200)
    rig.reload("wear-tijms", PUMP.replace("2.8", "2"))
    trends.keep_only(rig.core.assets, rig.now)
    assert trends.of_asset == {}
