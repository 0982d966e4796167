"""The promise, on each real broker: no failure is lost or doubled, with bare payloads and with timestamps."""

import json
import time
from itertools import count

import pytest

from tests.support.brokers import BROKERS
from tests.support.relay import Relay
from tests.support.servers import Agent, Client, asset, eventually, wearwatch

pytestmark = pytest.mark.long

_sites = count()


@pytest.fixture(scope="module", params=BROKERS)
def broker(request, tmp_path_factory):
    server = BROKERS[request.param](tmp_path_factory.mktemp(request.param))
    server.name = request.param
    try:
        yield server.start()
    finally:
        server.kill()


class Trial:
    """Two machines that fail together. One sends a bare 0 or 1, and the other adds the time."""

    def __init__(self, broker, running, folder):
        self.name = f"s{next(_sites)}"
        self.relay = running(Relay(broker.port))
        self.plant = running(Client(broker.port, hears="nothing"))
        common = f'mode = "advise"\nsensor.down.topic = "{self.name}/{{name}}"\n'
        dated = common + 'sensor.down.field = "v"\nsensor.down.timestamp = "t"'
        assets = asset("failures-worsening", common, "bare") + asset("failures-worsening", dated, "dated")
        self.agent = running(Agent(folder, self.relay.port, assets, name=self.name)).ready()
        self._clock = count(int(time.time() * 1000) - 60_000)
        self.send([0])
        self.expect(0)

    def send(self, values, retain=False, wait=True):
        for value in values:
            for name, payload in (("bare", value), ("dated", {"v": value, "t": next(self._clock)})):
                last = self.plant.paho.publish(f"{self.name}/{name}", json.dumps(payload), 1, retain)
        if wait:
            last.wait_for_publish(60)

    def counts(self):
        return {name: each["state"]["failures"] for name, each in self.agent.assets().items()}

    def expect(self, failures, names=("bare", "dated")):
        """A last failure goes through first, so that a count on its way to too many cannot pass."""
        self.agent.ready(timeout=60)
        if failures:
            self.wait_for(failures, names)
            self.send([1])
            failures += 1
        self.wait_for(failures, names, down=int(failures > 0))
        assert [each["alerts"] for name, each in self.agent.assets().items() if name in names] == [{}] * len(names)
        assert self.agent.metric("mqtt_broker_rewinds_total") == self.agent.metric("mqtt_sessions_lost_total") == 0

    def wait_for(self, failures, names, down=0):
        def states():
            return [self.agent.assets()[name]["state"] for name in names]

        wanted = [{"failures": failures, "down": down}] * len(names)
        try:
            eventually(lambda: states() == wanted, timeout=60)
        except AssertionError:
            assert states() == wanted


@pytest.fixture
def trial(broker, running, tmp_path):
    return Trial(broker, running, tmp_path / "site")


def test_kills_in_a_flood(trial, broker):
    for _ in range(4):
        trial.agent.ready(timeout=60)
        trial.send([1, 1, 0, 0] * 100, wait=False)
        before = trial.counts()["dated"]
        eventually(lambda before=before: trial.counts()["dated"] > before + 10)
        trial.agent.kill()
        trial.agent.start()
    trial.send([0])
    # aedes lets new messages overtake a backlog, and only a timestamp can put them in order again.
    trial.expect(400, ["dated"] if broker.name == "aedes" else ["bare", "dated"])


def test_kills_while_a_backlog_is_read(trial):
    trial.agent.stop()
    trial.send([1, 0] * 400)
    for acks in (7, 150, 301, 40):
        trial.relay.acks_before_cut = acks
        trial.agent.start()
        eventually(lambda: trial.relay.cut)
        trial.agent.kill()
        trial.relay.cut = False
    trial.agent.start()
    trial.expect(400)


def test_acks_are_lost_and_then_the_link(trial):
    trial.relay.swallows = True
    trial.send([1, 0] * 3)
    time.sleep(0.5)
    trial.relay.sever()
    trial.relay.swallows = trial.relay.cut = False
    eventually(lambda: trial.agent.metric("mqtt_connections_total") == 2)
    trial.expect(3)


def test_a_backlog_that_was_published_retained(trial):
    trial.agent.stop()
    trial.send([1, 0] * 300, retain=True)
    trial.agent.start()
    trial.expect(300)


def test_nothing_is_decided_on_a_state_in_the_backlog_that_has_passed(trial):
    trial.agent.stop()
    trial.send([1] * 300 + [0])
    trial.agent.start().ready()
    trial.wait_for(1, ["bare", "dated"])
    assert trial.agent.metric("advice_total", action="repair") == 0


def test_check_live_finds_nothing_lacking_and_leaves_the_agents_marker_alone(trial):
    trial.send([1, 0], retain=True)
    report = json.loads(wearwatch("check", trial.agent.site, "--live", "--duration", "0.5", "--json").stdout)
    assert [report["broker"][name] for name in ("qos_1", "sync", "retain", "session")] == [True] * 4
    trial.agent.stop()
    trial.agent.start()
    trial.expect(1)
