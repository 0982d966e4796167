"""All that can go wrong. Each fault takes the world, and its own luck, so that it replays alone."""

import functools

from tests.world.parts import CASES
from tests.world.people import HABITS

DAY = 86400.0


def _steps(luck):
    return luck.choice([1, 1, 2, 3, 5, 8, 14])


def _of_a_sensor(fault, world, luck):
    if able := [each for each in world.part.instruments.values() if fault in each.faults]:
        instrument, steps = luck.choice(able), _steps(luck)
        instrument.begin(fault, steps, luck)
        return f"{instrument.topic}, for {steps} steps"
    return None


# Crews


def _of_the_crew(habit, world, luck):
    world.crew.next_habit = habit


def repeated_ack(world, luck):
    world.crew.repeat_itself(luck)


def unordered_work(world, luck):
    world.crew.work_unasked(luck, reports=luck.random() < 0.6)


def late_no_fault(world, luck):
    world.crew.find_no_fault_at_last(luck)


# Operators


def pause(world, luck):
    if world.computer.core and world.is_in_site:  # It may be killed before it can answer.
        world.ask({"do": "pause"})
        world.is_paused = True
        world.after(_steps(luck), world.resume)


def correction(world, luck):
    if not world.crew.outgoing:
        world.correct()


def rename(world, luck):
    if world.computer.is_live and world.is_in_site:
        world.former_name, world.name = world.name, f"a{world.step}"
        world.reload()


def refit(world, luck):
    world.part.refit(luck)
    world.reload()
    if getattr(world.part, "has_wrong_table", False):
        world.after(_steps(luck), functools.partial(refit, world, luck))


def another_kind(world, luck):
    """A wear-limit order still makes sense to a standby table, so those two count as one kind here."""
    family = lambda case: case.split("/")[0].replace("standby", "wear-limit")  # noqa: E731
    if world.computer.is_live and world.is_in_site and not world.crew.outgoing and luck.random() < 0.3:
        if world.crew.own_up():  # The engineer asks the crew before writing down the part's state.
            return None
        kind = luck.choice(sorted({family(case) for case in CASES} - {family(world.case)}))
        world.install(luck.choice([case for case in CASES if family(case) == kind]), luck)
        world.reload()
        return world.case
    return None


def removal(world, luck):
    def put_back():
        world.is_in_site = True
        world.reload()

    if world.is_in_site:
        world.is_in_site = False
        world.reload()
        world.after(_steps(luck), put_back)


# The machine


def kill(world, luck):
    world.computer.kill_after(luck.randrange(4))
    world.after(1, functools.partial(world.take_agent_down, luck.choice([0, 0, _steps(luck)])))


def restart(world, luck):
    world.computer.stop()
    world.take_agent_down(luck.choice([0, _steps(luck)]))


def reboot(world, luck):
    world.computer.reboot()
    world.take_agent_down(luck.choice([0, _steps(luck)]))


def clock_is_set_late(world, luck):
    """The machine comes up with a clock that is far behind. Soon after the clock is set, it may reboot again."""
    computer = world.computer

    def set_the_clock():
        computer.clock_error = 0.0
        computer.tick()
        if luck.random() < 0.6:
            computer.reboot()
            world.take_agent_down(0)

    if computer.core and not computer.clock_error:
        computer.reboot()
        computer.clock_error = -90 * world.seconds
        down_for = luck.choice([0, 0, _steps(luck)])
        world.take_agent_down(down_for)
        world.after(down_for + 1, set_the_clock)


def link_outage(world, luck):
    if world.computer.has_link:
        world.computer.has_link = False
        world.after(_steps(luck), lambda: setattr(world.computer, "has_link", True))


def broker_outage(world, luck):
    if world.broker.is_up:
        world.broker.is_up = False
        world.after(_steps(luck), lambda: setattr(world.broker, "is_up", True))


def backup(world, luck):
    world.computer.back_up()


def lost_database(world, luck):
    computer = world.computer
    loss = luck.choice([computer.damage_the_database, computer.delete_the_database, computer.restore_the_backup])
    loss()
    world.promises.note_blindness()
    if meter := world.part.instruments.get("age"):
        meter.rises_heard = 0
    world.take_agent_down(luck.choice([0, 0, _steps(luck)]))
    return loss.__name__.replace("_", " ")


_OF_SENSORS = ("silence", "words", "spike", "burst", "bounce", "cached", "stuck", "false_trip")
_OF_CHANNELS = ("dead", "saturated", "missing")
_OF_METERS = ("dip", "zero", "frozen", "reset", "used")
_OTHERS = (repeated_ack, unordered_work, late_no_fault, pause, correction, rename, refit, another_kind, removal)
_OF_THE_MACHINE = (kill, restart, reboot, clock_is_set_late, link_outage, broker_outage, backup, lost_database)
FAULTS = {
    **{name: functools.partial(_of_a_sensor, name) for name in (*_OF_SENSORS, *_OF_CHANNELS, *_OF_METERS)},
    **{f"crew_{habit}": functools.partial(_of_the_crew, habit) for habit in HABITS},
    **{fault.__name__: fault for fault in (*_OTHERS, *_OF_THE_MACHINE)},
}
