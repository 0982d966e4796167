"""Prints the result of `fit`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from policytables.fitting import fitter_of
from policytables.fitting.opinions import CLOSE
from policytables.kinds.base import rounded
from policytables.units import spell_unit
from policytables.words import figure
from wearwatch.analysis.fit import Confidence, FitResult
from wearwatch.output import print_json, print_table
from wearwatch.printing.account import not_in_account, print_account

_EVIDENCE_NOT_SHOWN = ("rows", "left_out")


def print_fit_as_json(result: FitResult, model: Path | None, chose_bands: bool) -> None:
    """`model` is the file that was filled, and `chose_bands` says that the fit chose the bands itself."""
    document: dict[str, Any] = {
        "estimates": result.estimates,
        "intervals": result.intervals,
        "warnings": result.warnings,
        "evidence": result.evidence,
        "time_unit": result.time_unit,
        "reading": result.reading.as_document(),
    }
    if model:
        document["model"] = str(model)
    if result.decision:
        document["decision"] = asdict(result.decision)
    if result.verdict:
        document["backtest"] = result.backtest.as_document() if result.backtest else None
        document["verdict"] = result.verdict
    if chose_bands:
        document["bands"] = result.bands
        document["sensor"] = _sensor_section(result)
    if result.finding:
        document["finding"] = result.finding
    print_json(rounded(document))


def print_fit(kind: str, result: FitResult, model: Path | None, chose_bands: bool) -> None:
    """Print for people what `print_fit_as_json` prints for programs."""
    print_account(result.reading)
    fitter = fitter_of(kind)
    _print_evidence(result, hidden=(*_EVIDENCE_NOT_SHOWN, *fitter.quiet_evidence))
    listing = fitter.listing(result.estimates, result.intervals)
    print_table(listing.header, listing.rows)
    if listing.remark:
        print(f"\n{listing.remark}")
    if result.finding:
        print(f"\n{result.finding}")
    warnings = [each for each in not_in_account(result.warnings, result.reading) if each != result.finding]
    print("".join(f"\nWarning: {warning}" for warning in warnings))
    if result.decision:
        _print_confidence(result.decision)
    if chose_bands:
        print(f"\nFor the site file, with your own topic:\n\n{_sensor_section(result)}")
    if model:
        print(f"\nWrote the estimates into {model}. Compile it to make its table.")
    if result.verdict:
        print("", *result.verdict, sep="\n")


def _print_evidence(result: FitResult, hidden: tuple[str, ...]) -> None:
    shown = {key: value for key, value in result.evidence.items() if key not in hidden}
    print("\n".join(f"{key.replace('_', ' ')}: {figure(value)}" for key, value in shown.items()))
    print(f"times are in {spell_unit(result.time_unit)}" if result.time_unit else "times are in the history's own unit")
    print()


def _print_confidence(decision: Confidence) -> None:
    print(f"\nOver {decision.samples} resampled histories:")
    rows = [
        [name, figure(spread.value), " to ".join(map(figure, spread.interval)), f"{spread.agree:.0%}"]
        for name, spread in decision.thresholds.items()
    ]
    print_table(["", "threshold", "95% interval", "samples that agree"], rows)
    if any(isinstance(spread.value, float) for spread in decision.thresholds.values()):
        print(f"A sample agrees if it comes within {CLOSE:.0%}.")
    extra = figure(decision.expected_extra_cost)
    print(f"Being wrong is expected to add {extra} to a {decision.objective} of {figure(decision.cost)}.")


def _sensor_section(result: FitResult) -> str:
    lines = ["[asset.sensor.wear]", 'topic = "plant/{name}/wear"', f"bands = {json.dumps(result.bands)}"]
    if result.needs_down_sensor:
        lines += ["", "# Optional. No reading means failed, so only this can report a failure."]
        lines += ["# [asset.sensor.down]", '# topic = "plant/{name}/down"']
    return "\n".join(lines)
