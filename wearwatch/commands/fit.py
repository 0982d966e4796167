"""The fit command."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from policytables.backtest import trial as trials
from policytables.backtest.summary import summarise, verdict
from policytables.compiler import compile_model, parse_model, read_model_keys
from policytables.errors import InputError, about, one, quote
from policytables.fitting import fit_history, into, read_for
from policytables.fitting.history import History
from policytables.fitting.options import Fit, Options
from policytables.index import Weighting
from policytables.kinds import check_kind
from policytables.kinds.base import rounded
from wearwatch.analysis import account
from wearwatch.analysis.reading import parse_options
from wearwatch.commands.backtest import as_document
from wearwatch.output import figure, on_every_core, print_json, print_table

_WIDEST_MATRIX = 12
_MOST_ROWS_REPLAYED = 100_000
_READINGS_REPLAYED = 250_000
_MOST_SPLITS = 3
_LEAST_SHARE_SHOWN = 0.005
_NOT_FIGURES = ("rows", "left_out", "one_period_moves", "signal", "coverage")


def fit_file(kind: str, history: Path, samples: int, seed: int, plot: Path | None, as_json: bool, **given: Any) -> None:
    if plot:
        from wearwatch.pictures import policy as plots

        plots.check_picture_name(plot)
    model_path = given.pop("into")
    options, model = parse_options(given), {}
    if model_path:
        model = read_model_keys(model_path)
        with about(model_path):
            if model.setdefault("kind", check_kind(kind)) != kind:
                raise InputError(f"kind: found {quote(model['kind'])}; expected {kind!r}")
            options = into.options_for(model, options)
    with about(history):
        read = read_for(kind, history, options)
    with about(history), account.account_on_error(history, read, as_json):
        result = fit_history(kind, read, options)
    report: dict[str, Any] = {"reading": account.as_document(read)}
    account_lines = list(account.lines(history, read))
    left_out = set(read.left_out.sentences())
    if plot:
        if not result.draw:
            raise InputError(f"--plot: {one(kind)} fit has no picture; `backtest --plot` and `show --plot` draw one")
        plots.plot_fit(result.draw, f"{history.name}: Weibull plot", plot)
    if model_path:
        with about(f"{model_path} is unchanged"), account.account_on_error(history, read, as_json):
            decision, model = _fill(model_path, model, result, samples, seed)
        report |= decision
        if kind in trials.KINDS:
            report |= _backtest(read, model, options, seed)
    if options.auto_bands:
        report |= {"bands": result.levels["bands"], "sensor": _sensor_section(result.levels)}
    report = {
        key: getattr(result, key) for key in ("estimates", "intervals", "warnings", "evidence", "time_unit")
    } | report
    if result.finding:
        report["finding"] = result.finding
    if as_json:
        print_json(rounded(report))
        return
    print(*account_lines, "", sep="\n")
    _print(report | {"warnings": [each for each in result.warnings if each not in (*left_out, result.finding)]})
    if plot:
        print(f"\nWrote {plot}")


def _fill(
    path: Path, model: dict[str, Any], result: Fit, samples: int, seed: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns what to report, and the model's new keys."""
    changes = into.fitted_keys(model, result)
    keys = into.filled(model, changes)
    filled = parse_model(keys)
    table = compile_model(filled)
    report: dict[str, Any] = {"model": str(path)}
    if None in (rows := result.estimates.get("wear", ())):
        if into.has_own_rows(model.get("wear"), len(rows)):
            result.warnings.append("The model keeps its own rows of wear where the history has none.")
        else:
            result.warnings.append("Each empty band is merged with its neighbour. The sensor's bands need no change.")
    if samples and result.samplers:
        if result.thin:
            result.warnings.append("Resampling so few events cannot show what was never seen: trust the decision less.")
        draws = result.resample(np.random.default_rng(abs(seed)), samples)
        jobs = [(keys | into.changes_for(model, draw, result.time_unit), table.policy) for draw in draws]
        opinions = [each for each in on_every_core(into.second_opinion, jobs, "recompiling") if each]
        if len(opinions) < samples:
            result.warnings.append(
                f"{samples - len(opinions)} of {samples} resampled models are unstable or too large."
            )
        thresholds, cost = filled.headline(table.result)
        if opinions:
            report["decision"] = {"objective": filled.objective, "cost": cost, **into.confidence(thresholds, opinions)}
    into.write_into(path, changes)
    return report, keys


def _backtest(history: History, model: dict[str, Any], options: Options, seed: int) -> dict[str, Any]:
    """A fit must stay quick, so a long history gets one split, of a part of it. A short one needs more."""
    readings = history.channels.readings.size if history.channels else history.rows_read
    splits = min(max(_READINGS_REPLAYED // readings, 1), _MOST_SPLITS)
    try:
        trial = trials.try_model(trials.subject_of(history, model, options), splits, seed, _MOST_ROWS_REPLAYED)
    except InputError as error:
        lines = [f"No backtest: the history {error}.", "Nothing shows yet that the table beats a calendar."]
        return {"backtest": None, "verdict": lines}
    if "learnt" in model:  # The verdict is about this model, whatever the halves of its history would have chosen.
        trial.is_a_calendar = model["learnt"]["per_step"] > 0
    summary = summarise(trial)
    return {"backtest": as_document(summary, trial, history), "verdict": verdict(summary, history.time_unit)}


def _sensor_section(levels: dict[str, Any]) -> str:
    lines = ["[asset.sensor.wear]", 'topic = "plant/{name}/wear"', f"bands = {json.dumps(levels['bands'])}"]
    if levels["failures"]:
        lines += ["", "# Optional. No reading means failed, so only this can report a failure."]
        lines += ["# [asset.sensor.down]", '# topic = "plant/{name}/down"']
    return "\n".join(lines)


def _print(report: dict[str, Any]) -> None:
    evidence = {key: value for key, value in report["evidence"].items() if key not in _NOT_FIGURES}
    print(*(f"{key.replace('_', ' ')}: {figure(value)}" for key, value in evidence.items()), sep="\n")
    print(f"times are in {report['time_unit']}s" if report["time_unit"] else "times are in the history's own unit")
    print()
    if "learnt" in report["estimates"]:
        _print_channels(report["estimates"]["learnt"])
    else:
        print_table(["", "estimate", "95% interval"], _estimate_rows(report))
    if "finding" in report:
        print(f"\n{report['finding']}")
    print(*(f"\nWarning: {warning}" for warning in report["warnings"]), sep="")
    if decision := report.get("decision"):
        print(f"\nOver {decision['samples']} resampled histories:")
        spreads = [
            [name, figure(each["value"]), " to ".join(map(figure, each["interval"])), f"{each['agree']:.0%}"]
            for name, each in decision["thresholds"].items()
        ]
        print_table(["", "threshold", "95% interval", "samples that agree"], spreads)
        if any(isinstance(each["value"], float) for each in decision["thresholds"].values()):
            print(f"A sample agrees if it comes within {into.CLOSE:.0%}.")
        extra, cost = figure(decision["expected_extra_cost"]), figure(decision["cost"])
        print(f"Being wrong is expected to add {extra} to a {decision['objective']} of {cost}.")
    if "sensor" in report:
        print(f"\nFor the site file, with your own topic:\n\n{report['sensor']}")
    if "model" in report:
        print(f"\nWrote the estimates into {report['model']}. Compile it to make its table.")
    if "verdict" in report:
        print("", *report["verdict"], sep="\n")


def _print_channels(learnt: dict[str, Any]) -> None:
    shares = {channel["name"]: Weighting(*channel["index"]).share for channel in learnt["channels"]}
    rows = []
    for channel in sorted(learnt["channels"], key=lambda channel: -shares[channel["name"]]):
        share = shares[channel["name"]]
        spelt = f"{share:.0%}" if abs(share) >= _LEAST_SHARE_SHOWN else "-"
        rows.append([channel["name"], spelt, f"{channel['new']:.4g}", f"{channel['worn']:.4g}"])
    print_table(["channel", "share of the signal", "reads when new", "before a failure"], rows)
    print(f"\nCoverage: the 80% interval of the remaining life held the truth {learnt['coverage']:.0%} of the time.")


def _estimate_rows(report: dict[str, Any]) -> list[list[str]]:
    rows = []
    for key, value in report["estimates"].items():
        interval = report["intervals"][key]
        if key == "wear":
            rows += _wear_rows(value, interval)
        elif isinstance(value, list):
            rows.append([f"{key} ratio", figure(value[0]["ratio"]), _spell(interval[0]["ratio"])])
        else:
            rows.append([key, figure(value), _spell(interval)])
    return rows


def _spell(interval: list[float]) -> str:
    return f"{interval[0]:.5g} to {interval[1]:.5g}"


def _wear_rows(matrix: list[list[float] | None], intervals: list[Any]) -> list[list[str]]:
    """Each move that was seen. In a small matrix, failure too, since an unseen failure is still a risk."""
    failed = len(matrix)
    return [
        [
            f"wear {level} to {'failed' if after == failed else after}",
            f"{chance:.4f}",
            f"{ends[0]:.4f} to {ends[1]:.4f}",
        ]
        for level, row in enumerate(matrix)
        for after, (chance, ends) in enumerate(zip(row or (), intervals[level] or (), strict=True))
        if chance >= 5e-5 or (after == failed <= _WIDEST_MATRIX)
    ]
