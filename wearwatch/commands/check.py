"""`wearwatch check`: validate a site, and try its notifications, its broker and its sensors."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from policytables.errors import Failure
from wearwatch import options
from wearwatch.output import print_json, warn

if TYPE_CHECKING:
    from wearwatch.checks.broker import Finding
    from wearwatch.checks.notifications import Trial
    from wearwatch.checks.sensors import SensorReport


@click.command("check")
@options.site
@click.option("--live", is_flag=True, help="Also test the broker, and report what each sensor hears.")
@click.option("--notify", is_flag=True, help="Send a trial message to each [[notify]] address.")
@options.listen_for
@options.as_json
def command(site_path: Path, live: bool, notify: bool, duration: float, as_json: bool) -> None:
    """Validate a site and its tables."""
    import asyncio

    from agent.site import load_site
    from agent.site.secrets import read_secrets
    from wearwatch.checks.broker import try_broker
    from wearwatch.checks.doubts import doubts_about
    from wearwatch.checks.notifications import check_addresses, send_trials
    from wearwatch.checks.sensors import hear_sensors

    def say(text: str) -> None:
        """Tell people of each step as it ends. JSON is one value, so it waits for the last."""
        if not as_json:
            print(text, flush=True)

    site = load_site(site_path)
    secrets = read_secrets(site)
    for doubt in doubts_about(site, secrets):
        warn(doubt)
    check_addresses(site, secrets)
    tables = sorted({profile.table.id for profile in site.assets.values()})
    say(f"{site_path} is valid: {_several(len(site.assets), 'asset')}, {_several(len(tables), 'table')}.")

    trials = send_trials(site, secrets) if notify else []
    for trial in trials:
        say(f"{trial.recipient}: {trial.problem or 'a trial message was sent'}")

    findings: list[Finding] = []
    sensors: list[SensorReport] = []
    if live:
        findings = asyncio.run(try_broker(site, secrets))
        say(f"The broker at {site.settings.broker.url}:")
        for finding in findings:
            say(f"  {finding.text}")
        say(f"Listening for {duration:g} s...")
        sensors = asyncio.run(hear_sensors(site, secrets, duration))
        for sensor in sensors:
            say(_spell_sensor(sensor))

    if as_json:
        document: dict[str, Any] = {"site": site.settings.name, "assets": len(site.assets), "tables": tables}
        document["sensors"] = [sensor.as_document() for sensor in sensors]
        if notify:
            document["notify"] = [asdict(trial) for trial in trials]
        document["broker"] = {finding.name: finding.ok for finding in findings}
        print_json(document)
    _fail_if_lacking(trials, findings, sensors, duration)


def _spell_sensor(sensor: SensorReport) -> str:
    verdict = f"UNKNOWN, {sensor.problem}" if sensor.problem else f"ok, {sensor.value}"
    lines = [
        f"\n{sensor.asset}, {sensor.variable}: {verdict}",
        f"{_several(sensor.messages, 'message')} on {sensor.topic}",
    ]
    if sensor.note:
        lines.append(sensor.note)
    lines += [f"{rejections.count} gave {rejections.last}" for rejections in sensor.rejected.values()]
    return "\n  ".join(lines)


def _fail_if_lacking(
    trials: list[Trial], findings: list[Finding], sensors: list[SensorReport], duration: float
) -> None:
    if unsent := [trial for trial in trials if trial.problem]:
        raise Failure(f"{len(unsent)} of {len(trials)} trial messages could not be sent")
    if lacks := [finding.text for finding in findings if finding.needed and finding.ok is False]:
        raise Failure(f"the broker cannot do all that the agent needs. {' '.join(lacks)}")
    if blind := [sensor for sensor in sensors if sensor.problem]:
        raise Failure(f"{len(blind)} of {len(sensors)} sensors gave no exact value in {duration:g} s")


def _several(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
