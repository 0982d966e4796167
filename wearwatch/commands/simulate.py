"""`wearwatch simulate`: play a site's devices and crews, on its broker."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from policytables.errors import InputError
from policytables.units import spell_duration
from wearwatch import options
from wearwatch.history_options import history_options, parse_flags
from wearwatch.output import print_table, warn

if TYPE_CHECKING:
    from agent.site import Site
    from devices.simulator.playback import Recording

_SHARE = click.FloatRange(0, 1)
_MOST_ASSETS_NAMED = 8
_MOST_STEPS_BETWEEN_INSPECTIONS = 2


@click.command("simulate")
@options.site
@click.option("--speed", type=options.POSITIVE, help="Times real time. By default, each asset runs at a pace to watch.")
@options.seed
@options.stop_after
@click.option("--rough", is_flag=True, help="Shifts, start-up spikes, coast-downs, and crews that are slow or mute.")
@click.option("--noise", type=_SHARE, default=0.0, help="Noise on banded readings, as a share of a band's width.")
@click.option("--drop", type=_SHARE, default=0.0, help="The share of readings lost.")
@click.option("--duplicate", type=_SHARE, default=0.0, help="The share of readings sent twice.")
@click.option("--junk", type=_SHARE, default=0.0, help="The share of readings that junk comes before.")
@click.option(
    "--replay", type=options.FILE, metavar="HISTORY", help="Play this record. The options below say how to read it."
)
@history_options
def command(
    site_path: Path,
    speed: float | None,
    seed: int,
    duration: float | None,
    rough: bool,
    noise: float,
    drop: float,
    duplicate: float,
    junk: float,
    replay: Path | None,
    **flags: Any,
) -> None:
    """Play a site's devices and crews, on its broker."""
    from agent.site import load_site
    from agent.site.secrets import read_secrets
    from devices.simulator.transmitter import Faults
    from wearwatch.simulation import Simulation, length_of_a_day

    site = load_site(site_path)
    if rough and replay:
        raise InputError("--rough and --replay cannot go together; a record is played as it is")
    recordings = _read_recordings(site, replay, flags) if replay else None
    days = {name: length_of_a_day(profile, speed) for name, profile in site.assets.items()} if rough else {}
    simulation = Simulation(site, speed, seed, Faults(noise, drop, duplicate, junk), days, recordings)
    secrets = read_secrets(site, webhooks=False)

    names = ", ".join(list(simulation.paces)[:_MOST_ASSETS_NAMED])
    print(f"Simulating {names} on {site.settings.broker.url}. Ctrl-C stops.", flush=True)
    if rough:
        day = spell_duration(max(days.values()))
        print(f"A day takes {day}. The machines run for two thirds of it, five days in seven.", flush=True)
    _say_what_keeps_real_time(site, simulation.paces, speed)
    simulation.run_until_stopped(secrets, duration)
    rows = [[each.name, f"{each.time:,.1f}", str(each.failures), str(each.finished)] for each in simulation.tallies()]
    print_table(["asset", "model time", "failures", "jobs done"], rows)


def _read_recordings(site: Site, history: Path, flags: dict[str, Any]) -> dict[str, list[Recording]]:
    from wearwatch.analysis.recordings import recordings_for
    from wearwatch.printing.account import print_account

    recordings = recordings_for(site, history, parse_flags(flags))
    print_account(recordings.reading, aside=True)
    for warning in recordings.warnings:
        warn(warning)
    return recordings.by_asset


def _say_what_keeps_real_time(site: Site, paces: dict[str, float], speed: float | None) -> None:
    """The plant can be sped up, but the agent's own clocks cannot."""
    for name, pace in paces.items():
        seconds = site.assets[name].inspect_every or site.assets[name].averaged_over or 0
        if seconds * pace > _MOST_STEPS_BETWEEN_INSPECTIONS:
            print("The agent inspects in real time, so shorten inspect_every to see preventive work.", file=sys.stderr)
            break
    if speed != 1 and any(profile.table.conduct.life and not profile.hour_meter for profile in site.assets.values()):
        print("With no hour meter the agent counts age in real time, so planned work needs --speed 1.", file=sys.stderr)
