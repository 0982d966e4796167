"""Prints the result of `fit`."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from policytables.fitting.into import CLOSE
from policytables.index import Weighting
from policytables.kinds.base import rounded
from policytables.units import spell_unit
from wearwatch.analysis.fit import Confidence, FitResult
from wearwatch.output import figure, print_json, print_table
from wearwatch.printing.account import not_in_account, print_account

_MOST_LEVELS_OF_A_SMALL_MATRIX = 12
_LEAST_CHANCE_SHOWN = 5e-5
_LEAST_SHARE_SHOWN = 0.005
_EVIDENCE_NOT_SHOWN = ("rows", "left_out", "one_period_moves", "signal", "coverage")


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


def print_fit(result: FitResult, model: Path | None, chose_bands: bool) -> None:
    """Print for people what `print_fit_as_json` prints for programs."""
    print_account(result.reading)
    _print_evidence(result)
    if "learnt" in result.estimates:
        _print_channels(result.estimates["learnt"])
    else:
        print_table(["", "estimate", "95% interval"], _estimate_rows(result))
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


def _print_evidence(result: FitResult) -> None:
    shown = {key: value for key, value in result.evidence.items() if key not in _EVIDENCE_NOT_SHOWN}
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


def _print_channels(learnt: dict[str, Any]) -> None:
    def share_of(channel: dict[str, Any]) -> float:
        return Weighting(*channel["index"]).share

    rows = []
    for channel in sorted(learnt["channels"], key=share_of, reverse=True):
        share = f"{share_of(channel):.0%}" if abs(share_of(channel)) >= _LEAST_SHARE_SHOWN else "-"
        rows.append([channel["name"], share, f"{channel['new']:.4g}", f"{channel['worn']:.4g}"])
    print_table(["channel", "share of the signal", "reads when new", "before a failure"], rows)
    print(f"\nCoverage: the 80% interval of the remaining life held the truth {learnt['coverage']:.0%} of the time.")


def _estimate_rows(result: FitResult) -> Iterator[list[str]]:
    for key, value in result.estimates.items():
        interval = result.intervals[key]
        if key == "wear":
            yield from _wear_rows(value, interval)
        elif isinstance(value, list):
            yield [f"{key} ratio", figure(value[0]["ratio"]), _spell_interval(interval[0]["ratio"])]
        else:
            yield [key, figure(value), _spell_interval(interval)]


def _spell_interval(interval: list[float]) -> str:
    return f"{interval[0]:.5g} to {interval[1]:.5g}"


def _wear_rows(matrix: list[list[float] | None], intervals: list[Any]) -> Iterator[list[str]]:
    """A row for each move that was seen. A small matrix shows every failure too: an unseen one is still a risk."""
    failed = len(matrix)
    is_small = failed <= _MOST_LEVELS_OF_A_SMALL_MATRIX
    for level, chances in enumerate(matrix):
        for next_level, chance in enumerate(chances or ()):
            if chance >= _LEAST_CHANCE_SHOWN or (is_small and next_level == failed):
                low, high = intervals[level][next_level]
                move = f"wear {level} to {'failed' if next_level == failed else next_level}"
                yield [move, f"{chance:.4f}", f"{low:.4f} to {high:.4f}"]
