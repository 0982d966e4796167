"""The core and simulated devices, joined."""

from agent.core import events
from devices.simulator.asset import SimulatedAsset
from devices.simulator.transmitter import Faults
from tests.support.rig import Rig

RATE = 'sensor.queue.topic = "q"\nsensor.condition.topic = "c"\n'
EVERY_SECOND = "inspect_every = 1\n"
PATIENT = "resend_after = 1e9\noverdue_after = 1e10\n"


def simulated(site, seed=1, faults=None):
    profile = site.assets["a"]
    return SimulatedAsset(site.topics, "a", profile.table, profile.sensors, seed, faults or Faults())


class Loop:
    """A perfect network: whatever is said is heard at once."""

    def __init__(self, table, settings, faults=None, seed=1):
        self.rig = Rig(table, PATIENT + settings)
        self.devices = simulated(self.rig.site, seed, faults)
        self.exchange(self.devices.hello(self.rig.wall))

    def exchange(self, messages):
        rig = self.rig
        while True:
            for message in messages:
                rig.handle(message._replace(retained=False, qos=0))
            rig.tell(events.Tick())
            sent, rig.sent = rig.sent, []
            if not (messages := [reply for message in sent for reply in self.devices.receive(message, rig.wall)]):
                return

    def step(self):
        assert self.devices.plant.advance(1e18)
        self.rig.now = 1000 + self.devices.plant.time
        self.exchange(self.devices.news(self.rig.wall))
