"""The recipes of docs/devices.md, exactly as they are printed."""

import re

import pytest

from devices.simulator.asset import SimulatedAsset
from devices.simulator.sparkplug_nodes import SimulatedNodes
from devices.simulator.transmitter import Faults, Pose
from tests.support import models
from tests.support.rig import Rig, rejections

RECIPES = dict(part.split("\n", 1) for part in (models.ROOT / "docs/devices.md").read_text().split("\n## ")[1:])


class RigWithNodes(Rig):
    """It turns JSON on a Sparkplug topic into Sparkplug, as `simulate` does."""

    nodes = None

    def receive(self, message):
        self.nodes = self.nodes or SimulatedNodes()
        for each in self.nodes.send([message], self.wall):
            super().receive(each)


def rig_for(family, gated=False):
    settings = re.search(r"```toml\n(.*?)```", RECIPES[family], re.DOTALL)[1]
    if not gated:
        settings = re.sub(r"\[asset.running\]\n[^\[]*", "", settings)
    return RigWithNodes("wear-tijms", 'name = "pump"\n' + settings.replace("[asset.", "["))


@pytest.mark.parametrize("family", RECIPES)
def test_each_sample_gives_the_wear_that_the_page_says(family):
    rig, samples = rig_for(family), re.findall(r"^\| `(.*)` \| `(.*)` \| (\w+) \|$", RECIPES[family], re.MULTILINE)
    assert samples
    for topic, payload, wear in samples:
        rig.say(topic, payload)
        assert rig.core.assets["pump"].state()["wear"] == (None if wear == "unknown" else int(wear))


@pytest.mark.parametrize("family", RECIPES)
def test_the_simulator_speaks_each_family(family):
    rig = rig_for(family)
    profile, pump = rig.site.assets["pump"], rig.core.assets["pump"]
    devices = SimulatedAsset(rig.site.topics, "pump", profile.table, profile.sensors, 1, Faults())
    devices.hello(rig.wall)
    for level in (1, 2, 0, 4, 3):
        devices.plant.wear = level
        rig.sent.clear()
        rig.wait(30, step=30)
        polls = [message for message in rig.sent if message.topic.endswith("/Status")]
        for message in devices.news(rig.wall) + [m for poll in polls for m in devices.receive(poll, rig.wall)]:
            rig.receive(message._replace(retained=False))
        assert (pump.state(), rejections(pump)) == ({"wear": level}, {})


@pytest.mark.parametrize("family", RECIPES)
def test_each_recipe_takes_a_night_for_a_night_and_a_new_unit_for_a_new_one(family):
    rig = rig_for(family, gated=True)
    profile = rig.site.assets["pump"]
    devices = SimulatedAsset(rig.site.topics, "pump", profile.table, profile.sensors, 1, Faults())
    devices.hello(rig.wall)
    outcomes = []
    for pose, level in ((Pose.STEADY, 3), (Pose.STOPPED, 3), (Pose.STEADY, 3), (Pose.STEADY, 0)):
        devices.take_pose(pose)
        devices.plant.wear = level
        for _ in range(60):
            rig.sent.clear()
            rig.wait(30, step=30)
            answers = [
                m for poll in rig.sent if poll.topic.endswith("/Status") for m in devices.receive(poll, rig.wall)
            ]
            for message in devices.news(rig.wall) + devices.heartbeat(rig.wall) + answers:
                rig.receive(message._replace(retained=False))
        outcomes.append(rig.outcomes)
    assert outcomes == [[], [], [], ["completed"]]
    assert sum(entry.event == "command" for entry in rig.disk.journal) == 1
