"""One simulated asset: a plant, its sensors and its crew. Messages go in and out, and there is no I/O."""

import math
from collections.abc import Iterable, Mapping
from random import Random
from typing import cast

from devices.commands import Command, SiteTopics, encode
from devices.payload import Rejected, parse
from devices.running import CROSSING_SECONDS, RUNNING, Running, gated_variable
from devices.sensor import DOWN, Sensor
from devices.simulator.crew import Answer, Crew
from devices.simulator.packing import Said, pack
from devices.simulator.transmitter import Faults, MeterTransmitter, Pose, Transmitter
from devices.topics import Message
from policytables.compiler import parse_model
from policytables.kinds.plant import plant_for
from policytables.table import Table

_NEARLY_ALL = 0.999


class SimulatedAsset:
    def __init__(
        self, topics: SiteTopics, name: str, table: Table, sensors: Mapping[str, Sensor], seed: int, faults: Faults
    ) -> None:
        self.name = name
        self.policy = table.policy
        self.plant = plant_for(parse_model(table.model), Random(f"{seed} {name}"))
        self.plant.stop_at_thresholds(table.policy)
        self.crew = Crew(self.plant)
        self.improvements = 0
        """How often the wear has fallen, or the number of working servers has risen."""
        self._topics = topics
        self._faults = faults
        self._random = Random(f"{seed} {name} sensors")  # It is apart, so that faults leave the plant's story alone.
        self._rise_is_better = table.conduct.failures.at is None
        self._sensors = {
            variable: Transmitter(name, sensors[variable], table.policy.variable(variable), faults.noise, self._random)
            for variable in self.plant.state()
            if variable in sensors
        }
        self._meter: MeterTransmitter | None = None
        if table.conduct.life and table.policy.along in sensors:
            along = table.policy.variable(table.policy.along)
            longest_life = table.conduct.life.time_left(0.0, _NEARLY_ALL)
            self._meter = MeterTransmitter(name, sensors[along.name], along, longest_life, self._random)
            self._sensors[along.name] = self._meter
        self._fails_unseen = table.conduct.life is not None and DOWN.name not in sensors
        """No sensor tells the agent of a failure, so the crew mends it unasked."""
        self._top_level: int | None = None
        """The worst that the wear sensor can read, where that is short of failure."""
        if table.conduct.inspected and (wear := sensors[table.policy.along]).bands:
            self._top_level = len(wear.bands)
        if table.conduct.inspected and DOWN.name in sensors:
            self._sensors[DOWN.name] = Transmitter(name, sensors[DOWN.name], DOWN, 0.0, self._random)
        self._gated = self._sensors.get(gated_variable(table) or "")
        """The sensor whose readings mean nothing while the machine is stopped."""
        running = sensors.get(RUNNING.name)
        self._running = running if isinstance(running, Running) else None
        self._pose = Pose.STEADY
        if self._running:
            self._add_running_sensor(self._running)

    def _add_running_sensor(self, running: Running) -> None:
        wear = self._gated
        if wear and running.place == wear.sensor.place:
            wear.lowest_running = running.above
        else:
            self._sensors[RUNNING.name] = Transmitter(self.name, running, RUNNING, 0.0, self._random)

    @property
    def subscriptions(self) -> list[str]:
        polls = dict.fromkeys(topic for sensor in self._sensors.values() for topic in sensor.poll_topics)
        return [self._topics.command(self.name), *polls]

    @property
    def settle(self) -> float:
        return self._running.settle if self._running else 0.0

    @property
    def heartbeat_every(self) -> float:
        """The seconds between repeated readings: so few that none goes stale, and an alarm keeps sounding."""
        limits = (each.sensor.off_after or each.sensor.stale_after or math.inf for each in self._sensors.values())
        every = min(limits, default=math.inf) / 3
        # Behind a gate the agent waits for the next reading, and a person who is watching should not have to.
        return min(every, max(self.settle / 10, 1.0)) if self._running and self.settle <= 60 else every

    @property
    def time_to_be_believed(self) -> float:
        """Seconds for which a start or an improvement must last before the agent's gate lets it through."""
        if not (self._running and self._gated):
            return 0.0
        sensor = self._gated.sensor
        reading_every = 0.0
        if sensor.poll:
            reading_every = sensor.poll.every
        elif sensor.stale_after:
            reading_every = self.heartbeat_every
        return max(self.settle, CROSSING_SECONDS, sensor.debounce or 0.0) + CROSSING_SECONDS + 2 * reading_every

    def take_pose(self, pose: Pose) -> None:
        """Let the sensors show the machine starting, running, coasting down or stopped."""
        if self._meter and self._pose is Pose.STOPPED and pose is not Pose.STOPPED:
            self._meter.start_a_run()
        self._pose = pose
        if self._gated:
            self._gated.pose = pose

    def hello(self, wall: float) -> list[Message]:
        """All that the devices say on connecting."""
        births = pack((said for sensor in self._sensors.values() for said in sensor.births()), wall)
        return births + (self.news(wall) or self.heartbeat(wall))

    def heartbeat(self, wall: float) -> list[Message]:
        """The present readings again, from the sensors that speak unasked."""
        return self._send((each for each in self._sensors.values() if not each.sensor.poll), wall)

    def news(self, wall: float) -> list[Message]:
        """What the crew has to say, and what has changed in the plant, since the last call."""
        answers = self.crew.report()
        if self._fails_unseen and self.plant.is_broken:
            self.crew.mend_unasked(self.policy.decide(self.plant.state()))
        state = self._state_for_sensors()
        self._count_improvement(state)
        fields = []
        for variable, sensor in self._sensors.items():
            fields += sensor.change(state[variable])
        return self._acks(answers) + self._pack(self._neighbours(fields) + fields, wall)

    def _state_for_sensors(self) -> dict[str, float]:
        """The plant's state as far as sensors can show it, with whether the machine runs and whether it is down."""
        along = self.policy.variable(self.policy.along)
        state = {**self.plant.state(), RUNNING.name: int(self._pose is not Pose.STOPPED)}
        if DOWN.name not in state:
            state[DOWN.name] = int(state[along.name] == along.high)
        if self._top_level is not None:
            state[along.name] = min(state[along.name], self._top_level)
        return state

    def _count_improvement(self, state: Mapping[str, float]) -> None:
        if not self._gated or self._gated.value is None:
            return
        change = state[self._gated.variable] - self._gated.value
        has_improved = change > 0 if self._rise_is_better else change < 0
        if has_improved:
            self.improvements += 1

    def _neighbours(self, changed: list[Said]) -> list[Said]:
        """The other values of a frame of bytes, a word of bits or a line of cells, which cannot be sent in part."""
        topics = {said.topic for said in changed if said.location.picking or said.location.framing.split}
        if not topics:
            return []
        return [said for sensor in self._sensors.values() for said in sensor.everything() if said.topic in topics]

    def receive(self, message: Message, wall: float) -> list[Message]:
        """The answer to a poll, or to a command."""
        if message.topic != self._topics.command(self.name):
            return self._send((each for each in self._sensors.values() if message.topic in each.poll_topics), wall)
        try:
            command = parse(message.payload)
            answers = self.crew.receive(cast(Command, command)) if isinstance(command, dict) else []
        except (Rejected, KeyError, TypeError):
            return []  # It is someone else's message on the command topic.
        return self._acks(answers) + self.news(wall)

    def _acks(self, answers: list[Answer]) -> list[Message]:
        return [Message(self._topics.ack(self.name), encode(answer), qos=1) for answer in answers]

    def _send(self, sensors: Iterable[Transmitter], wall: float) -> list[Message]:
        return self._pack([said for sensor in sensors for said in sensor.everything()], wall)

    def _pack(self, fields: list[Said], wall: float) -> list[Message]:
        return list(self._faults.apply_to(pack(fields, wall), self._random))
