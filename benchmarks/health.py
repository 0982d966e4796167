"""Learning a health index from made-up channels, and running it in the agent."""

import json
import math
import statistics
import time
from functools import partial
from itertools import islice
from random import Random

from benchmarks.compiling import WEARWATCH
from benchmarks.measure import Figure, whole_process
from benchmarks.running import Ours, bench, in_bursts
from policytables.table import load_table
from tests.support.rig import Rig
from tests.support.wire import publish

_COSTS = 'kind = "health"\ntime_unit = "hour"\nreplacement_cost = 1\nfailure_cost = 10\n'
_ASSETS = 100


def _reading(channels, wear, random):
    return {f"c{n}": round(50 + n * wear + random.gauss(0, 2), 2) for n in range(channels)}


def _rows(channels, random):
    for unit in range(10**6):
        steps = random.randrange(130, 280)
        for step in range(1, steps + 1):
            readings = _reading(channels, math.expm1(4 * step / steps) / math.expm1(4), random).values()
            yield ",".join(map(str, [unit, step, *readings, "failure" if step == steps else ""]))


def _fit(folder, rows, channels):
    with (folder / "history.csv").open("w") as file:
        file.write(",".join(["unit", "time", *(f"c{n}" for n in range(channels)), "event\n"]))
        file.writelines(f"{row}\n" for row in islice(_rows(channels, Random(1)), rows))
    (folder / "model.toml").write_text(_COSTS)
    return whole_process(WEARWATCH, "fit", "health", folder / "history.csv", "--into", folder / "model.toml")


def _in_the_core(table, payloads):
    """From the payload to the decision and the record, with no network and no disk."""
    names = [f"a{number}" for number in range(_ASSETS)]
    rig = Rig(load_table(table), f'names = {json.dumps(names)}\ninspect_every = "reading"\nchannels.topic = "{{name}}"')
    times = []
    for first in range(0, len(payloads), _ASSETS):
        messages = [rig.message(name, payloads[first + place], qos=0) for place, name in enumerate(names)]
        steps = rig.core.assets[names[-1]].tracker.index.wear.steps
        started = time.process_time()
        for message in messages:
            rig.handle(message)
        elapsed = time.process_time() - started
        if rig.core.assets[names[-1]].tracker.index.wear.steps > steps:  # Otherwise some still wait for a marker.
            times.append(elapsed)
        rig.flush()
    return 1e6 * statistics.median(times) / _ASSETS


def health(folder):
    """fit --into, with its backtest; and a message of 14 channels in the agent"""
    run = _fit(folder, 1_000_000, 20)
    yield Figure("1,000,000 rows of 20 channels", run.seconds, "s", at_most=60)
    yield Figure("  peak memory", run.mib, "MiB", at_most=2048)
    yield Figure("20,000 rows of 14 channels", _fit(folder, 20_000, 14).seconds, "s", at_most=3)
    whole_process(WEARWATCH, "compile", folder / "model.toml")
    table = folder / "model.table.json"
    yield Figure("  its table", table.stat().st_size / 1024, "KiB", at_most=16)

    sites = {
        work: f'table = "{table}"\nchannels.topic = "plant/{{name}}"\ninspect_every = "{every}"'
        for work, every in (("each reading a step, written to disk", "reading"), ("averaged over an hour", "1h"))
    }
    random = Random(1)
    payloads = [json.dumps(_reading(14, 0.1, random)) for _ in range(20_000)]
    yield Figure("the core alone, each reading a step", _in_the_core(table, payloads), "us", at_most=100)
    for work in sites:
        for qos in (0, 1):
            packets = [publish(f"plant/a{n % _ASSETS}", payload, qos) for n, payload in enumerate(payloads)]
            with bench(folder, partial(Ours, work=work, sites=sites)) as (agent, wire):
                yield Figure(f"QoS {qos}, {work}", in_bursts(agent, wire, packets), "us", at_most=100)
