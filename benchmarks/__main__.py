"""python -m benchmarks [PART]..."""

import os
import platform
import sys
import tempfile
from pathlib import Path

from benchmarks import compiling, fast_path, fitting, gateways, health, limits, rough, running

PARTS = {
    "cpu": running.cpu,
    "tls": running.cpu_with_tls,
    "memory": running.memory,
    "scale": running.scale,
    "latency": running.latency,
    "storm": running.storm,
    "idle": running.idle,
    "fast-path": fast_path.fast_path,
    "sparkplug": gateways.sparkplug,
    "payloads": gateways.worst_payloads,
    "rough": rough.rough,
    "farm": compiling.farm,
    "start": compiling.start,
    "batch": compiling.batch,
    "growth": compiling.growth,
    "fit": fitting.fit,
    "setup": fitting.setup,
    "limits": limits.limits,
    "health": health.health,
}


def main(names):
    if unknown := set(names) - PARTS.keys():
        sys.exit(f"unknown part {unknown.pop()!r}; expected some of {', '.join(PARTS)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    missed = 0
    for name in names or PARTS:
        print(f"\n{name}: {PARTS[name].__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            for figure in PARTS[name](Path(folder)):
                print(figure, flush=True)
                missed += figure.missed
    return f"\nTargets missed: {missed}" if missed else None


sys.exit(main(sys.argv[1:]))
