"""The core against brokers that send messages again, out of order, or from an older save."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.core import events
from tests.support.rig import DOWN, GAUGES, WEAR, Rig

DATED = DOWN + 'sensor.down.field = "v"\nsensor.down.timestamp = "t"\n'
ADVISE = 'mode = "advise"\n'


def messages(rig, topic, *payloads, **flags):
    return [rig.message(topic, payload, **flags) for payload in payloads]


def dated(rig, values):
    """One a second, ending now."""
    start = rig.wall - len(values)
    return [rig.message("d", {"v": value, "t": start + number}) for number, value in enumerate(values)]


def receive_all(rig, backlog):
    for message in backlog:
        rig.receive(message)


def come_back_from_a_save(rig, backlog):
    """The broker saves with this backlog waiting, delivers it, and then loses its power."""
    marker = rig.marker
    rig.restart(backlog=backlog)
    rig.marker = marker
    rig.restart(backlog=backlog)


def test_a_change_waits_for_the_marker_that_follows_the_earlier_acks():
    rig = Rig("failures-worsening", DOWN)
    rig.answers_markers = False
    sent = messages(rig, "d", 1, 1, 0, 1)
    receive_all(rig, sent)
    assert (rig.state, rig.acked) == ({"failures": 1, "down": 1}, [sent[0].packet, sent[1].packet])
    assert not rig.core.busy
    rig.tell(events.Marked(rig.marker))
    assert rig.state == {"failures": 1, "down": 0}
    rig.tell(events.Marked(rig.marker))
    assert (rig.state["failures"], rig.acked) == (2, [message.packet for message in sent])


@pytest.mark.parametrize("interrupt", [Rig.start, Rig.disconnect])
@pytest.mark.parametrize(
    ("table", "settings", "topic", "payloads", "state", "orders"),
    [
        ("failures-worsening", DOWN, "d", [1, 0, 1, 0, 1], {"failures": 3, "down": 1}, 2),
        ("wear-tijms", WEAR, "w", [0, 3, 3], {"wear": 3}, 1),
        ("group-liu", GAUGES + 'sensor.queue.minus = "out"', "q", [1, 2, 3, 9], {"queue": 9, "working": None}, 0),
    ],
)
def test_messages_whose_acks_were_lost_change_nothing_twice(interrupt, table, settings, topic, payloads, state, orders):
    rig = Rig(table, settings)
    rig.say("out", 0)
    rig.answers_markers = False
    sent = messages(rig, topic, *payloads)
    receive_all(rig, sent)
    interrupt(rig)
    rig.answers_markers = True
    rig.connect(backlog=sent)
    assert (rig.state, len(rig.commands), rig.alerts) == (state, orders, set())


def test_an_instruction_that_is_sent_again_does_not_undo_a_later_failure():
    rig = Rig("failures-worsening", DOWN)
    rig.answers_markers = False
    sent = [rig.message("wearwatch/s/a/ack", {"do": "set", "failures": 6}), rig.message("d", 1)]
    receive_all(rig, sent)
    rig.answers_markers = True
    rig.restart(backlog=sent)
    assert rig.state["failures"] == 7


def test_a_reading_at_qos_0_that_waits_behind_a_change_outlasts_the_connection():
    rig = Rig("group-liu", GAUGES)
    rig.answers_markers = False
    rig.say("m", 8, 7)
    rig.say("q", 3, qos=0)
    rig.disconnect()
    assert rig.state == {"queue": 3, "working": 8}


def test_a_change_that_waits_goes_to_the_reloaded_site():
    rig = Rig("failures-worsening", DOWN)
    rig.answers_markers = False
    rig.say("d", 0, 1)
    rig.reload("failures-worsening", DOWN + "resend_after = 5")
    rig.tell(events.Marked(rig.marker))
    assert (rig.state["failures"], rig.actions) == (1, ["repair"])


@pytest.mark.parametrize("proof_comes", [True, False])
def test_changes_taken_while_the_disk_fails_put_the_next_backlog_in_doubt_until_they_are_proved(proof_comes):
    rig = Rig("failures-worsening", DOWN)
    rig.disk.broken = True
    sent = messages(rig, "d", 1, 0, 1, 0)
    receive_all(rig, sent)
    rig.disk.broken, rig.answers_markers = False, proof_comes
    rig.wait(3)
    rig.answers_markers = True
    rig.restart(backlog=messages(rig, "d", 1, 0) if proof_comes else sent)
    assert (rig.state["failures"], rig.alerts) == ((3, set()) if proof_comes else (2, {"count_in_doubt"}))


def test_a_broker_that_never_answers_a_marker_holds_a_failure_up_for_only_a_minute():
    rig = Rig("failures-worsening", DOWN)
    rig.answers_markers = False
    rig.say("d", 0, 1)
    assert rig.core.next_due <= rig.now + 60
    rig.wait(61)
    assert rig.actions == ["repair"]


def test_a_backlog_is_counted_though_it_is_flagged_as_retained():
    rig = Rig("failures-worsening", DOWN)
    rig.say("d", 0)
    rig.start()
    rig.tell(events.Connected(resumed=True, marker=rig.marker))
    rig.say("d", 1, 0, 1, 0, retained=True)
    rig.tell(events.CaughtUp())
    assert rig.state == {"failures": 2, "down": 0}


def test_a_retained_message_that_overtakes_others_on_its_topic_makes_up_no_failure():
    rig = Rig("failures-worsening", DOWN)
    rig.restart(resumed=False)
    rig.say("d", 1, qos=0)
    rig.disconnect()
    for event in (events.Connected(resumed=True), events.Subscribing()):
        rig.tell(event)
    rig.say("d", 0, retained=True)
    rig.say("d", 1, 0)
    rig.tell(events.CaughtUp())
    assert rig.state == {"failures": 1, "down": 0}


@pytest.mark.parametrize(("qos", "backlog", "wanted"), [(1, 0, False), (0, 0, True), (1, 100, True)])
def test_a_counted_topic_is_subscribed_to_again_only_if_something_may_have_been_lost(qos, backlog, wanted):
    rig = Rig("failures-worsening", DOWN)
    rig.say("d", 0, qos=qos)
    rig.restart(backlog=messages(rig, "d", *[0] * backlog))
    assert rig.core.wants_retained("d") == wanted


# Timestamps


@given(st.data(), st.lists(st.integers(0, 1), min_size=1, max_size=16))
def test_timestamped_failures_are_counted_once_in_any_order_across_restarts(data, values):
    rig = Rig("failures-worsening", DATED + ADVISE)
    sent = dated(rig, values)
    arrivals = data.draw(st.permutations(sent + data.draw(st.lists(st.sampled_from(sent), max_size=5))))
    cut = data.draw(st.integers(0, len(arrivals)))
    rig.restart(backlog=arrivals[:cut])
    rig.restart(backlog=arrivals[cut:])
    rises = sum(after > before for before, after in zip([0, *values], values, strict=False))
    assert rig.state == {"failures": rises, "down": values[-1]}


def test_a_long_backlog_that_new_messages_have_overtaken_is_counted_and_its_repeats_are_not_kept():
    rig = Rig("failures-worsening", DATED + ADVISE)
    sent = dated(rig, [number // 10 % 2 for number in range(3000)])
    rig.restart(backlog=sent[2500:] + sent[:2500])
    assert rig.state == {"failures": 150, "down": 1}
    assert len(rig.asset.tracker.record.timeline.times) < 700


def test_a_late_failure_from_before_a_set_is_not_added_to_it():
    rig = Rig("failures-worsening", DATED)
    sent = dated(rig, [0, 1, 0, 0])
    receive_all(rig, [sent[0], sent[3]])
    rig.request({"do": "set", "failures": 4})
    receive_all(rig, sent[1:3])
    assert rig.state["failures"] == 4


def test_a_timestamped_heartbeat_writes_nothing():
    rig = Rig("failures-worsening", DATED)
    first, *others = dated(rig, [0] * 50)
    rig.receive(first)
    commits = rig.disk.commits
    receive_all(rig, others)
    assert rig.disk.commits == commits


def test_failures_are_counted_and_ordered_while_our_clock_is_behind_and_after_it_is_set():
    rig = Rig("failures-worsening", DATED)
    sent = dated(rig, [1, 0, 1, 0, 1])
    rig.skew = -86400
    receive_all(rig, sent[:3])
    rig.skew = 0
    receive_all(rig, sent[3:])
    assert (rig.state["failures"], rig.actions) == (3, ["repair"] * 3)


def test_a_device_whose_clock_was_years_ahead_is_heard_once_it_is_put_right():
    rig = Rig("failures-worsening", DATED)
    rig.say("d", {"v": 0, "t": rig.wall + 1e8})
    receive_all(rig, dated(rig, [0, 1]))
    assert rig.actions == ["repair"]


def test_a_device_whose_clock_has_gone_back_raises_an_alert():
    rig = Rig("failures-worsening", DATED)
    rig.say("d", {"v": 0, "t": rig.wall})
    rig.say("d", *[{"v": 1, "t": 1000 + number} for number in range(20)])
    assert rig.alerts == {"unreadable"}


# A broker that has gone back in time


def test_a_count_in_doubt_orders_repairs_until_it_is_set():
    rig = Rig("failures-worsening", DOWN + "initial_failures = 7")
    come_back_from_a_save(rig, messages(rig, "d", 1, 0, 1, 0, 1, 0))
    assert (rig.state, rig.alerts, rig.core.rewinds) == ({"failures": 10, "down": 0}, {"count_in_doubt"}, 1)
    rig.restart()
    rig.say("d", 1)
    assert (rig.actions, rig.alerts) == (["repair"], {"count_in_doubt"})
    rig.request({"do": "set", "failures": 11})
    assert (rig.actions, rig.alerts) == (["repair", "cancel", "replace"], set())


def test_a_replay_does_not_close_or_double_a_replacement_that_is_on_order():
    rig = Rig("failures-worsening", DOWN + "initial_failures = 9")
    come_back_from_a_save(rig, messages(rig, "d", 1, 0, 1))
    assert (rig.actions, rig.state, rig.outcomes) == (["replace"], {"failures": 11, "down": 1}, [])


@pytest.mark.parametrize("keys", ["", "sensor.down.stale_after = 600"])
@pytest.mark.parametrize("skew", [0, -7200])
def test_a_timestamped_count_is_simply_right(keys, skew):
    rig = Rig("failures-worsening", DATED + keys)
    sent = dated(rig, [1, 0] * 30 + [1])
    marker = rig.marker
    rig.restart(backlog=sent[:-1])
    rig.marker, rig.skew = marker, skew
    rig.restart(backlog=sent)
    assert (rig.state["failures"], rig.alerts) == (31, set())


def test_only_an_asset_whose_readings_were_replayed_is_in_doubt():
    rig = Rig("failures-worsening", 'names = ["a", "b", "c"]\nsensor.down.topic = "{name}"')
    come_back_from_a_save(rig, messages(rig, "a", 1, 0) + messages(rig, "b", 1, 1))
    assert [asset.alerts.active for asset in rig.core.assets.values()] == [("count_in_doubt",), (), ()]


def test_a_crash_during_the_replay_does_not_end_the_doubt():
    rig = Rig("failures-worsening", DOWN)
    marker, sent = rig.marker, messages(rig, "d", 1, 0, 1, 0)
    receive_all(rig, sent)
    rig.start()
    rig.tell(events.Connected(resumed=True, marker=marker))
    rig.restart(backlog=sent)
    assert (rig.state["failures"], rig.alerts) == (2, {"count_in_doubt"})


def test_replayed_wear_does_not_order_finished_work_again():
    rig = Rig("wear-tijms", WEAR)
    marker, worn = rig.marker, rig.message("w", 3)
    rig.receive(worn)
    rig.say("w", 0)
    rig.marker = marker
    rig.restart(backlog=[worn])
    assert (rig.actions, rig.state, rig.alerts) == (["replace"], {"wear": None}, set())
    assert "replayed old readings" in rig.sentence
    rig.say("w", 0)
    assert rig.state == {"wear": 0}


def test_a_replayed_instruction_is_not_obeyed():
    rig = Rig("failures-worsening", DOWN)
    marker, instruction = rig.marker, rig.message("wearwatch/s/a/ack", {"do": "set", "failures": 2})
    rig.receive(instruction)
    rig.say("d", 1, 0)
    rig.marker = marker
    rig.restart(backlog=[instruction])
    assert (rig.state["failures"], rig.alerts) == (3, {"count_in_doubt"})


@pytest.mark.parametrize(("table", "sensor", "old"), [("wear-tijms", WEAR, 3), ("failures-worsening", DOWN, 1)])
def test_a_retained_reading_from_an_older_save_orders_nothing_later_on(table, sensor, old):
    rig = Rig(table, sensor)
    topic, marker = sensor[-3], rig.marker
    rig.say(topic, old)
    rig.ack("done")
    rig.say(topic, 0)
    rig.marker = marker
    for resumed in (True, True, False):
        rig.restart(resumed, messages(rig, topic, old, retained=True))
    assert len(rig.commands) == 1
    rig.say(topic, 0)
    rig.restart(False, messages(rig, topic, old, retained=True))
    assert len(rig.commands) == 2


# A broker that has lost the session


def test_a_lost_session_is_not_forgotten_when_the_link_breaks_before_the_retained_readings_are_taken():
    rig = Rig("failures-worsening", DOWN)
    rig.say("d", 0)
    rig.disconnect()
    rig.tell(events.Connected(False))
    rig.restart(backlog=messages(rig, "d", 1, retained=True))
    assert rig.actions == ["repair"]


def test_a_backlog_that_may_have_overflowed_is_not_forgotten_in_a_crash():
    rig = Rig("failures-worsening", DOWN)
    rig.say("d", 0)
    rig.start()
    rig.tell(events.Connected(True, rig.marker))
    rig.say("d", *[0] * 1000)
    rig.restart(backlog=messages(rig, "d", 1, retained=True))
    assert rig.actions == ["repair"]


@pytest.mark.parametrize("answer", [None, "accepted"])
def test_a_lost_session_is_journalled_blocks_nothing_and_starts_the_resends_afresh(answer):
    rig = Rig("failures-worsening", DOWN + "initial_failures = 10")
    rig.say("d", 1)
    if answer:
        rig.ack(answer)
    rig.wait(20_000)
    rig.disconnect()
    rig.sent.clear()
    rig.marker = None
    rig.connect(resumed=False)
    rig.wait(100)
    assert (len(rig.sends), rig.actions, rig.alerts) == (3, ["replace"], set())
    assert [entry.event for entry in rig.disk.journal].count("session_lost") == rig.core.sessions_lost == 1


# The operator's socket


def test_a_local_request_is_answered_only_once_it_is_on_disk():
    rig = Rig("failures-worsening", DOWN)
    rig.disk.broken = True
    rig.tell(events.LocalRequest(1, "a", {"do": "set", "failures": 4}))
    assert rig.replies == []
    rig.tell(events.LocalRequest(2, "a", {"do": "pause"}))
    rig.disk.broken = False
    rig.wait(3)
    assert rig.replies == ["the agent cannot write its database, so nothing was changed", None]


def test_without_the_broker_an_order_can_be_answered_but_a_count_cannot_be_set():
    rig = Rig("failures-worsening", DOWN)
    rig.say("d", 1)
    rig.disconnect()
    rig.tell(events.LocalRequest(1, "a", {"id": "id-1", "status": "done"}))
    rig.tell(events.LocalRequest(2, "a", {"do": "set", "failures": 4}))
    assert (rig.replies[0], rig.asset.orders.open, rig.state["failures"]) == (None, None, 1)
    assert "would count on top" in rig.replies[1]
