"""Power cuts. Each check raises if it fails, and otherwise returns a line for the results."""

import random
import time
from collections import Counter
from http.client import HTTPException

from tests.pi.machine import OUTSIDE_BROKER, expect, wait_for
from tests.pi.pi import Pi
from tests.pi.plant import BARE, COUNTED, STAMPED, Sensors, repeating
from tests.support.servers import Mosquitto

CUTS = 4
_BROKER_SETTINGS = "/etc/mosquitto/conf.d/wearwatch.conf"
_BROKER_SAVE = "/var/lib/mosquitto/mosquitto.db"


def cuts_with_the_broker_outside(pi: Pi) -> str:
    """The failures go on while the machine is off, and every one must be counted once."""
    broker = Mosquitto(pi.scratch / "broker", port=pi.machine.outside_broker_port).start()
    try:
        with Sensors(broker.port) as sensors:
            _start_afresh(pi, "outside", OUTSIDE_BROKER)
            sensors.say_all_is_well()
            truth = Counter()

            def fail() -> None:
                sensors.fail_and_recover()
                truth.update(COUNTED)

            with repeating(fail, rest=0.5):
                for cut in range(CUTS):
                    # Every other cut comes as the agent starts on the backlog from the cut before.
                    time.sleep(random.uniform(0, 2) if cut % 2 else random.uniform(15, 25))
                    pi.machine.cut_power()
                    pi.machine.boot()
                    pi.wait_until_listening()
        counts = pi.settled_counts()
        expect(counts == dict(truth), f"counted {counts}, and the truth is {dict(truth)}")
        expect(not pi.in_doubt(), "a count is in doubt, though the broker lost nothing")
    finally:
        broker.stop()
    return f"{CUTS} cuts; {truth[BARE]} bare and {truth[STAMPED]} timestamped failures; none lost or doubled"


class _WatchedFailures:
    """Sends each failure only when the agent has counted the last, so a cut finds at most one on its way."""

    def __init__(self, pi: Pi) -> None:
        self._pi = pi
        self.sent = Counter()
        self.seen_counted = Counter()
        self._power_is_cut = False

    def _fail(self, sensors: Sensors) -> None:
        try:
            for asset in COUNTED:
                if self._power_is_cut:
                    return
                self.sent[asset] += 1
                sensors.say_down(asset, 1)
                self._wait_until_counted(asset)
                sensors.say_down(asset, 0)
        except (ConnectionError, HTTPException):
            if not self._power_is_cut:
                raise

    def _wait_until_counted(self, asset: str) -> None:
        truth = self.sent[asset]
        wait_for(f"{asset} to count {truth}", lambda: self._pi.counts()[asset] == truth, timeout=60, every=0.1)
        self.seen_counted[asset] = truth

    def run_into_a_power_cut(self) -> None:
        """The broker saves once in the stream, as it does by itself every minute."""
        with self._pi.sensors() as sensors, repeating(lambda: self._fail(sensors), rest=0.1):
            time.sleep(random.uniform(5, 10))
            _save_broker(self._pi)
            time.sleep(random.uniform(5, 10))
            self._power_is_cut = True
            self._pi.machine.cut_power()
        self._power_is_cut = False


def cuts_with_the_broker_inside(pi: Pi) -> str:
    """The broker loses what it had not saved, but no count may be too high in silence."""
    _start_afresh(pi, "inside", "127.0.0.1")
    failures = _WatchedFailures(pi)
    lost, doubled, doubts = Counter(), Counter(), 0
    _say_all_is_well(pi)
    for _ in range(CUTS):
        failures.run_into_a_power_cut()
        pi.machine.boot()
        _say_all_is_well(pi)
        counts, in_doubt = pi.settled_counts(), pi.in_doubt()
        doubts += BARE in in_doubt
        for asset, count in counts.items():
            truth = failures.sent[asset]
            expect(
                count >= failures.seen_counted[asset], f"{asset} fell from {failures.seen_counted[asset]} to {count}"
            )
            if count > truth:
                expect(asset == BARE, f"{asset} counted {count} of {truth}")
                expect(asset in in_doubt, f"{asset} counted {count} of {truth}, with no alert")
            lost[asset] += max(truth - count, 0)
            doubled[asset] += max(count - truth, 0)
            if count != truth or asset in in_doubt:
                pi.set_count(asset, truth)
    return (
        f"{CUTS} cuts; bare: {failures.sent[BARE]} failures, {lost[BARE]} lost, {doubled[BARE]} doubled, "
        f"in doubt after {doubts} cuts; timestamped: {failures.sent[STAMPED]} failures, {lost[STAMPED]} lost, 0 doubled"
    )


def broker_goes_back_in_time(pi: Pi) -> str:
    """The broker's last save holds three failures that the agent has since counted."""
    # An emulated agent starts slowly, and the broker must not save again meanwhile.
    pi.machine.run(f"sudo sed -i 's/^autosave_interval.*/autosave_interval 3600/' {_BROKER_SETTINGS}")
    pi.machine.run("sudo systemctl restart mosquitto")
    _start_afresh(pi, "back-in-time", "127.0.0.1")
    _say_all_is_well(pi)
    pi.machine.run("sudo systemctl stop wearwatch")
    with pi.sensors() as sensors:
        for _ in range(3):
            sensors.fail_and_recover()
    _save_broker(pi)
    pi.machine.run("sudo systemctl start wearwatch")
    counts = pi.settled_counts()
    expect(counts == {BARE: 3, STAMPED: 3}, f"before the cut, the agent counted {counts}")
    expect(not pi.in_doubt(), "a count was in doubt before the cut")

    pi.machine.cut_power()
    pi.machine.boot()
    pi.machine.run(f"sudo cp wearwatch/mosquitto/wearwatch.conf {_BROKER_SETTINGS}")
    counts, in_doubt = pi.settled_counts(), pi.in_doubt()
    expect(counts[STAMPED] == 3, f"3 timestamped failures were counted as {counts[STAMPED]}")
    expect(in_doubt == {BARE}, f"only {BARE} should be in doubt; found {sorted(in_doubt)}, with the counts {counts}")
    pi.set_count(BARE, 3)
    expect(pi.counts()[BARE] == 3 and not pi.in_doubt(), "`wearwatch set` did not clear the doubt")
    return f"3 failures; timestamped: 3; bare: {counts[BARE]} with count_in_doubt, which `set` cleared"


def _start_afresh(pi: Pi, name: str, broker: str) -> None:
    """Start the agent with no database, and under a name that no broker has a session for."""
    pi.machine.run("sudo systemctl stop wearwatch; sudo rm -r /var/lib/wearwatch")
    site = pi.machine.run("cat edited-site.toml") + "\n"
    pi.write_site(site.replace('"my-plant"', f'"{name}"').replace("mqtt://127.0.0.1", f"mqtt://{broker}"))
    pi.machine.run("sync; sudo systemctl start wearwatch")
    pi.wait_until_ready()


def _say_all_is_well(pi: Pi) -> None:
    pi.wait_until_ready()
    with pi.sensors() as sensors:
        sensors.say_all_is_well()
    pi.settled_counts()


def _save_broker(pi: Pi) -> None:
    """Have Mosquitto save now, and wait until that is on the disk. Each save is a new file."""
    identify = f"sudo stat -c '%i %y' {_BROKER_SAVE}"
    before = pi.machine.attempt(identify)
    pi.machine.run("sudo systemctl kill --signal USR1 mosquitto")
    wait_for("the broker to save", lambda: pi.machine.attempt(identify) != before)
    pi.machine.run("sync")
