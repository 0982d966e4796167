"""What the core knows, given what sensors say."""

import pytest

from policytables.units import spell_time
from tests.support.rig import DOWN, MEMBERS, Rig, rejections


def queue(keys="", topic="q"):
    return Rig("group-liu", f'sensor.working.topic = "m"\n[sensor.queue]\ntopic = "{topic}"\n{keys}')


def wear(keys):
    return Rig("wear-tijms", f'[sensor.wear]\ntopic = "w"\n{keys}')


def readings(rig, topic, variable, payloads):
    return [rig.say(topic, payload) or rig.state[variable] for payload in payloads]


def test_nothing_is_ordered_until_every_variable_is_known():
    rig = queue()
    rig.say("m", 0)
    assert (rig.actions, rig.sentence) == ([], "Undecided: queue is unknown: nothing has been heard.")
    rig.say("q", 1)
    assert rig.actions == ["replace"]


def test_an_asset_that_hears_nothing_says_so_unasked():
    rig = queue()
    rig.wait(31)
    assert [e.data["reason"][:16] for e in rig.disk.journal if e.event == "decision"] == ["queue is unknown"]


def test_a_queue_is_a_whole_number_and_junk_leaves_the_last_reading_standing():
    rig = queue()
    assert readings(rig, "q", "queue", ["nan", "3.0", "2.5", "-1", "", "1,234"]) == [None, 3, 3, 3, 3, 3]
    assert rig.reasons == {"not_finite", "not_whole", "out_of_range", "empty", "ambiguous"}


def test_a_value_past_the_tables_range_is_rejected_and_not_clamped():
    assert readings(queue(), "m", "working", [9, 8]) == [None, 8]


def test_an_absent_field_leaves_the_reading_to_age():
    rig = queue('field = "n"\nstale_after = "60s"')
    rig.say("q", {"n": 4})
    rig.wait(59)
    rig.say("q", {"other": 1})
    assert (rig.state["queue"], rig.reasons) == (4, set())
    rig.wait(2)
    assert rig.state["queue"] is None
    assert "last heard 61 s ago" in rig.sentence


def test_a_path_that_never_matches_is_reported_with_the_keys_seen():
    rig = queue('field = "buffer.lenght"')
    rig.say("q", {"buffer": {"length": 4}})
    assert "buffer.length" in rig.notices[0]
    assert "buffer.length" in rig.sentence


def test_a_stale_reading_is_not_used_even_between_ticks():
    rig = queue("stale_after = 60")
    rig.say("q", 50)
    rig.now += 61
    rig.say("m", 0)
    assert rig.actions == []


def test_a_jump_of_the_wall_clock_ages_nothing():
    rig = queue("stale_after = 60")
    rig.say("q", 5)
    rig.skew = 1e9
    rig.wait(1)
    assert rig.state["queue"] == 5


@pytest.mark.parametrize(
    ("keys", "age", "value"),
    [
        ("", None, 5),
        ("stale_after = 60", None, None),
        ("stale_after = 60", 10, 5),
        ("stale_after = 60", 61, None),
        ("", 1e6, 5),
    ],
)
def test_a_retained_reading_is_fresh_only_if_age_does_not_matter_or_its_timestamp_says_so(keys, age, value):
    rig = queue(f'field = "n"\n{keys}' + '\ntimestamp = "t"' * (age is not None))
    rig.say("q", {"n": 5, "t": spell_time(rig.wall - (age or 0))}, retained=True)
    assert rig.state["queue"] == value


@pytest.mark.parametrize("keys", ["", "stale_after = 60"])
def test_an_old_or_wild_timestamp_is_not_fresh_and_overrides_nothing(keys):
    rig = queue(f'field = "n"\ntimestamp = "t"\n{keys}')
    stamps = [rig.wall - 86400, rig.wall - 2, 0, rig.wall + 1e8, rig.wall - 5, "soon", rig.wall]
    payloads = [{"n": n, "t": stamp} for n, stamp in enumerate(stamps)]
    assert readings(rig, "q", "queue", payloads) == [None, 1, 1, 1, 1, 1, 6]
    assert rig.reasons == {"old_timestamp", "out_of_order", "future_timestamp", "bad_timestamp"}


def test_an_old_reading_cannot_order_work_on_its_way_through():
    rig = wear('field = "n"\ntimestamp = "t"')
    rig.say("w", {"n": 4, "t": rig.wall - 86400})
    assert rig.actions == []


def test_a_cached_value_sent_again_is_no_fresher():
    rig = queue('field = "n"\ntimestamp = "t"\nstale_after = 60')
    payload = {"n": 5, "t": rig.wall + 100}
    for _ in range(7):
        rig.say("q", payload)
        rig.wait(10)
    assert rig.state["queue"] is None


def test_a_backlog_is_as_old_as_the_outage():
    rig = queue("stale_after = 60")
    for outage, value in ((10, 7), (100, None)):
        rig.say("q", 1)
        rig.disconnect()
        rig.wait(outage)
        rig.connect(backlog=[rig.message("q", 7)])
        assert rig.state["queue"] == value


def test_nothing_is_ordered_for_a_state_that_passed_within_the_backlog():
    rig = queue()
    rig.restart(backlog=[rig.message("q", 50), rig.message("m", 2), rig.message("m", 8)])
    assert (rig.state, rig.actions) == ({"queue": 50, "working": 8}, [])


def test_an_offline_device_is_unknown_until_it_is_back_and_has_spoken():
    rig = queue('availability = "lwt"')
    rig.say("q", 5)
    assert readings(rig, "lwt", "queue", ["Online", {"state": "offline"}, "online"]) == [5, None, None]
    rig.say("q", 5)
    assert rig.state["queue"] == 5


def test_a_reading_retained_by_a_dead_device_is_never_used():
    for order in (["q", "lwt"], ["lwt", "q"]):
        rig = queue('availability = "lwt"')
        for topic in order:
            rig.say(topic, {"q": 5, "lwt": "Offline"}[topic], retained=True)
        assert "offline" in rig.sentence
        rig.say("lwt", "Online")
        assert rig.state["queue"] is None


def test_where_picks_one_device_out_of_a_shared_topic():
    rig = queue('field = "n"\nwhere = { id = 17, device.name = "{name}" }')
    payloads = [
        {"id": i, "device": {"name": name}, "n": n} for n, (i, name) in enumerate([(18, "a"), ("17", "a"), (17, "b")])
    ]
    assert (readings(rig, "q", "queue", payloads), rig.reasons) == ([None, 1, 1], set())


def test_many_assets_share_one_topic_and_junk_there_is_counted_for_all():
    rig = Rig("wear-tijms", 'names = ["a", "17"]\nsensor.wear = { topic = "+", field = "w", where.id = "{name}" }')
    rig.say("x", {"id": "A", "w": 1}, {"id": 17.0, "w": 2}, {"id": "1.7e1", "w": 3}, {"w": 3}, "{")
    assert [(asset.state(), rejections(asset)) for asset in rig.core.assets.values()] == [
        ({"wear": level}, {("wear", "bad_json"): 1}) for level in (1, 2)
    ]


def test_map_and_scale():
    rig = wear("map = { Good = 0, offline = 4 }\nscale = 0.1")
    assert readings(rig, "w", "wear", ["GOOD", 30, "poor", "ON", 0, "Offline"]) == [0, 3, 3, 3, 0, 4]
    inverted = Rig("failures-worsening", DOWN + "sensor.down.map = { ON = 0, OFF = 1 }")
    assert readings(inverted, "d", "down", ["on", "false", 1, 0]) == [0, 1, 0, 1]


def test_a_map_of_a_switch_does_not_take_offline_for_off():
    rig = Rig("failures-worsening", DOWN + "sensor.down.map = { ON = 1, OFF = 0 }")
    assert (readings(rig, "d", "down", ["true", "Offline"]), rig.reasons) == ([1, 1], {"unmapped"})


def test_a_reading_outside_the_valid_range_is_none():
    rig = wear("bands = [2, 4, 6, 8]\nscale = 0.1\nvalid = [0.2, 50]")
    assert readings(rig, "w", "wear", [65, 0, -999, 9999, 10]) == [3, 3, 3, 3, 0]


def test_a_code_that_a_map_of_codes_lacks_is_not_taken_for_a_level():
    assert readings(wear("map = { 10 = 0, 20 = 2 }"), "w", "wear", [10, 3, "20.0"]) == [0, 0, 2]


def test_bands_rise_at_an_edge_and_fall_only_clear_of_it():
    rig = wear("bands = [2.8, 4.5, 7.1, 11]\nhysteresis = 0.2")
    assert readings(rig, "w", "wear", [2.79, 2.8, 2.61, 2.59, 11, 4.4, "OFF", 0]) == [0, 1, 1, 0, 4, 2, 2, 0]


def test_falling_bands_serve_a_reading_where_higher_is_better():
    rig = wear("bands = [80, 60, 40, 20]\nhysteresis = 5")
    assert readings(rig, "w", "wear", [99, 80, 84, 86, 19]) == [0, 1, 1, 0, 4]


def test_a_noisy_reading_that_hovers_at_a_band_edge_orders_once():
    rig = wear("bands = [2.8, 4.5, 7.1, 11]\nhysteresis = 0.2")
    assert set(readings(rig, "w", "wear", [7.15, 7.02, 7.2, 6.95, 7.11] * 20)) == {3}
    assert rig.actions == ["replace"]


def test_debounce_ignores_a_bounce_and_passes_a_change_that_lasts():
    rig = Rig("failures-worsening", DOWN + 'sensor.down.debounce = "2s"')
    for value, seconds in [(0, 3), (1, 1), (0, 0.5), (1, 1.5), (0, 5)]:
        rig.say("d", value)
        rig.wait(seconds)
    assert (rig.state, rig.actions) == ({"failures": 0, "down": 0}, [])
    rig.say("d", 1)
    rig.wait(2.1)
    assert (rig.state, rig.actions) == ({"failures": 1, "down": 1}, ["repair"])


def test_debounce_follows_a_queue_that_never_stands_still():
    rig = queue("debounce = 2")
    for length in range(20):
        rig.say("q", 900 if length == 10 else length)
        rig.wait(0.5)
    assert 14 <= rig.state["queue"] <= 16


def test_retained_statuses_arriving_one_by_one_order_nothing():
    rig = Rig("group-liu", MEMBERS)
    rig.say("q", 12)
    for member in range(8):
        rig.say(f"s/{member}", "Running", retained=True)
    assert (rig.state["working"], rig.actions) == (8, [])


def test_a_range_is_acted_on_only_if_all_of_it_gives_one_action():
    rig = Rig("group-liu", MEMBERS)
    rig.say("q", 5)
    for member, status in enumerate(["idle", "running", "fault", "offline", "fault", "fault", "fault", "unknown"]):
        rig.say(f"s/{member}", status)
    assert rig.actions == []
    assert "working may be 2 to 3" in rig.sentence
    rig.say("q", 6)
    assert [command["state"] for command in rig.commands] == [{"queue": 6, "working": [2, 3]}]


def test_a_member_that_is_stale_or_offline_widens_the_count():
    rig = Rig("group-liu", MEMBERS.replace("8 }", '8, stale_after = 60, availability = "lwt/+" }'))
    for member in range(8):
        rig.say(f"s/{member}", "running")
        rig.wait(1)
    rig.say("lwt/7", "offline")
    assert rig.state["working"] == [7, 8]
    rig.wait(53.5)
    assert rig.state["working"] == [5, 8]


def test_a_member_whose_own_value_says_offline_is_known_and_not_working():
    rig = Rig("group-liu", MEMBERS.replace('["running", "idle"]', '["online"], availability = "s/+"'))
    for member in range(8):
        rig.say(f"s/{member}", "Offline" if member < 3 else "Online")
    assert rig.state["working"] == 5


def test_one_member_too_many_is_rejected_and_junk_takes_no_members_place():
    rig = Rig("group-liu", MEMBERS)
    rig.say("s/junk", "???")
    for member in range(9):
        rig.say(f"s/{member}", "running")
    assert (rig.state["working"], rig.reasons) == (8, {"not_a_number", "too_many_members"})


def test_named_members_may_be_counted_by_a_measurement():
    names = [f"hall {n}/plug" for n in range(8)]
    rig = Rig(
        "group-liu", MEMBERS.replace('["running", "idle"], members = 8', f"[1], bands = [100], members = {names}")
    )
    for n, name in enumerate([*names, "other"]):
        rig.say(f"s/{name}", f"{n * 50} W")
    assert rig.state["working"] == 6


def test_tagged_jobs_are_counted_while_present():
    rig = queue('count = ["waiting"]\nstale_after = 60', "job/+")
    steps = [("1", "waiting"), ("2", "waiting"), ("2", "waiting"), ("1", "done"), ("2", ""), ("3", "waiting")]
    assert [rig.say(f"job/{tag}", word) or rig.state["queue"] for tag, word in steps] == [1, 2, 2, 1, 0, 1]
    rig.wait(40)
    rig.say("job/4", "waiting")
    rig.wait(30)
    assert rig.state["queue"] == 1
    rig.wait(40)
    assert rig.state["queue"] is None


def test_tags_that_have_gone_take_no_memory_or_disk():
    rig = queue('count = ["waiting"]', "job/+")
    for tag in range(50):
        rig.say(f"job/{tag}", "waiting", "")
    assert (rig.state["queue"], len(rig.asset.sensors.sources["queue"].devices), len(rig.disk.saved().readings)) == (
        0,
        1,
        1,
    )


@pytest.mark.parametrize(
    ("departures", "queues"),
    [
        ([500, 0, 500], [5, None, 5]),
        ([500, 300, 310], [5, None, None]),
        ([500, 0, 1, 2], [5, None, 4, 3]),
        ([500, 0, 0, 500], [5, None, 5, 5]),
        ([500, 498, 499, 501], [5, 5, 5, 4]),
        ([500, 65535, 501], [5, None, 4]),
        ([500, 506], [5, None]),
    ],
    ids=["glitch", "fall", "restart", "long glitch", "replay", "spike", "negative"],
)
def test_two_counters_never_invent_a_queue(departures, queues):
    rig = queue('minus = "out"')
    rig.say("q", 505)
    assert readings(rig, "out", "queue", departures) == queues


def test_counters_in_one_message_move_together_and_may_restart_while_the_agent_is_down():
    rig = queue('field = "in"\nminus.field = "out"\nstale_after = 60')
    rig.say("m", 2)
    rig.say("q", {"in": 503, "out": 500}, {"in": 603, "out": 600})
    rig.restart()
    assert readings(rig, "q", "queue", [{"in": 2, "out": 1}, {"in": 3, "out": 2}]) == [None, 4]
    assert rig.actions == []


def test_polls_are_spread_out_and_keep_their_rate():
    names = [f"p{n}" for n in range(10)]
    poll = '{ topic = "cmnd/{name}/Status", payload = "10", every = "30s" }'
    rig = Rig(
        "wear-tijms", f'names = {names}\nsensor.wear = {{ topic = "tele/{{name}}/SENSOR", field = "w", poll = {poll} }}'
    )
    rig.wait(60)
    counts = []
    for _ in range(20):
        rig.sent.clear()
        rig.wait(3)
        counts.append(len(rig.sent))
    assert counts == [1] * 20
    rig.say("stat/p3/STATUS10", {"StatusSNS": {"w": 2}})
    assert rig.core.assets["p3"].state() == {"wear": 2}


def test_readings_that_change_nothing_write_nothing():
    rig = Rig("group-liu", MEMBERS + "sensor.queue.stale_after = 60")
    for round_ in range(50):
        rig.say("q", round_)
        for member in range(8):
            rig.say(f"s/{member}", ["running", "idle"][round_ % 2])
        rig.wait(1)
        if not round_:
            commits = rig.disk.commits
    assert rig.disk.commits == commits
