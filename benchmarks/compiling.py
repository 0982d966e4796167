"""The compiler and the command line, as whole processes."""

import json
import os
import sys
from pathlib import Path

from benchmarks import peers
from benchmarks.measure import Figure, median_run, whole_process
from policytables.compiler import read_model_keys
from tests.support.models import EXAMPLES

WEARWATCH = Path(sys.executable).with_name("wearwatch")
FARM = EXAMPLES / "group-farm.toml"
PAPERS = [path for path in sorted(EXAMPLES.glob("*.toml")) if path.stem not in ("group-farm", "group-plant")]


def farm(folder):
    """group-farm and other large models, beside T: QuantEcon's policy iteration on group-farm cut at 2,000 jobs"""
    ours = median_run(WEARWATCH, "compile", FARM, "-o", folder, "--json")
    general = peers.program("python"), Path(__file__).with_name("general_solver.py"), FARM
    whole_process(*general, 20)  # lets it fill its cache of compiled code
    theirs = whole_process(*general, 2000)
    exact = json.loads((EXAMPLES / "expected.json").read_text())["group-farm"]["queue_thresholds"]
    for name, run, result in (
        ("wearwatch", ours, json.loads(ours.out)["result"]),
        ("QuantEcon", theirs, json.loads(theirs.out)),
    ):
        wrong = sum(found != true for found, true in zip(result["queue_thresholds"], exact, strict=True))
        yield Figure(f"{name}, time", run.seconds, "s")
        yield Figure(f"{name}, peak memory", run.mib, "MiB", at_most=500 if run is ours else None)
        yield Figure(f"{name}, wrong thresholds of {len(exact)}", wrong, "", at_most=0 if run is ours else None)
    yield Figure("times as fast", theirs.seconds / ours.seconds, "x", at_least=20)

    for name, keys, share_of_theirs, runs in (
        ("group, 500 servers", _farm_of(500), 2, 1),
        ("wear-limit, 300 levels", _wear_limit(300), 1 / 20, 3),
        ("wear-limit, 500 levels", _wear_limit(500), 1 / 10, 3),
        ("standby, warm, 100 units of 500 levels", _standby(100, 499, 0.01), 1 / 2, 3),
    ):
        run = median_run(WEARWATCH, "compile", _written(folder, keys), runs=runs)
        yield Figure(name, run.seconds, "s", at_most=share_of_theirs * theirs.seconds)
        yield Figure("  peak memory", run.mib, "MiB")


def start(folder):
    """short commands"""
    times = {path.stem: median_run(WEARWATCH, "compile", path, "-o", folder).seconds for path in PAPERS}
    slowest = max(times, key=times.get)
    yield Figure(f"compile, the slowest small example ({slowest})", times[slowest], "s", at_most=1)
    decide = median_run(WEARWATCH, "decide", folder / "group-liu.table.json", "queue=5", "working=2")
    yield Figure("decide", decide.seconds, "s", at_most=0.3)
    yield Figure("--help", median_run(WEARWATCH, "--help").seconds, "s", at_most=0.3)


def batch(folder):
    """1,000 models in one call, one of them bad"""
    paths = [folder / f"{number}.toml" for number in range(1000)]
    for number, path in enumerate(paths):
        path.write_text("kind = 1" if number == 500 else PAPERS[number % len(PAPERS)].read_text())
    run = whole_process(WEARWATCH, "compile", *paths, statuses=[2])
    assert "compiling: 1000 of 1000" in run.errors
    yield Figure("time", run.seconds, "s")
    yield Figure(f"cores busy, of {os.cpu_count()}", run.cpu / run.seconds, "")
    yield Figure("tables written", len(list(folder.glob("*.table.json"))), "", at_least=999)


def _farm_of(servers, **changes):
    return read_model_keys(FARM) | {"servers": servers, "arrival_rate": 2.2 * servers, **changes}


def _wear(levels):
    return [[0] * level + [0.5, 0.5] + [0] * (levels - level - 1) for level in range(levels)]


def _standby(units, levels, decay):
    keys = {"units": units, "wear": _wear(levels), "standby_failure_probability": decay}
    keys |= {"operating_cost": list(range(levels)), "replacement_cost": [30 + level for level in range(levels)]}
    return read_model_keys(EXAMPLES / "standby-cold.toml") | keys


def _wear_limit(levels):
    costs = {"income": [-level for level in range(levels)], "replacement_cost": [levels**2 / 8] * (levels - 1) + [1e6]}
    return {"kind": "wear-limit", "wear": _wear(levels), **costs}


def _written(folder, keys):
    path = folder / "model.toml"
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return path


def growth(folder):
    """compile, up to the limits"""
    models = {f"group, {servers} servers": _farm_of(servers) for servers in (25, 50, 200)}
    for commitment in ("revocable", "until-done"):
        models[f"group, 500 servers, discount 0.1, {commitment}"] = _farm_of(
            500, discount_rate=0.1, commitment=commitment
        )
    models["group, 100 servers at 95% load, discount 1e-5"] = _farm_of(100, arrival_rate=285, discount_rate=1e-5)
    for units, levels, decay in ((100, 9, 0), (5000, 9, 0), (5000, 9, 0.01), (500, 99, 0.01)):
        name = f"standby, {'warm' if decay else 'cold'}, {units:,} units of {levels + 1} levels"
        models[name] = _standby(units, levels, decay)
    models["wear-limit, 50 levels"] = _wear_limit(50)
    for name, keys in models.items():
        run = whole_process(WEARWATCH, "compile", _written(folder, keys))
        yield Figure(name, run.seconds, "s")
        yield Figure("  peak memory", run.mib, "MiB")
