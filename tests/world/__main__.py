"""Play one story and print all of it. With no seed, soak: play stories until enough years have passed."""

import argparse
import gc
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import count

from tests.world.parts import CASES, NEED_A_PERSON
from tests.world.world import Story, play, tell

_SEEDS_AT_ONCE = 10
_ONE_CALM_STORY_IN = 10


def _play(case_and_seed):
    case, seed = case_and_seed
    has_faults = seed % _ONE_CALM_STORY_IN > 0 or case in NEED_A_PERSON
    story = Story.of(case, seed, calm=not has_faults)
    result = play(story, has_faults)
    tally = Counter(
        years=result.years, stories=1, steps=result.step + 1, faults=len(story.faults), orders=result.orders
    )
    return tally, result.broken and tell(story, has_faults)


def soak(years, first_seed, cases):
    total, broken, started = Counter(), 0, time.monotonic()
    with ProcessPoolExecutor() as pool:
        for first in count(first_seed, _SEEDS_AT_ONCE):
            batch = [(case, seed) for seed in range(first, first + _SEEDS_AT_ONCE) for case in cases]
            for tally, story in pool.map(_play, batch, chunksize=4):
                total += tally
                if story:
                    broken += 1
                    print(f"{story}\n", flush=True)
            if total["years"] >= years:
                break
    figures = ", ".join(f"{amount:,.0f} {name.replace('years', 'asset-years')}" for name, amount in total.items())
    print(f"{figures}, in {time.monotonic() - started:.0f} s. Stories that broke a promise: {broken}")
    return broken > 0


def replay(options):
    story = Story.of(options.case, options.seed, options.calm)
    if options.faults:
        faults = (each.split(":") for each in options.faults.split(",") if each != "none")
        story = story._replace(faults=tuple((int(step), name) for step, name in faults))
    result = play(story, has_faults=not options.calm)
    print(*result.diary, result.broken or "Every promise was kept.", sep="\n")
    return result.broken is not None


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.world", description=__doc__)
    parser.add_argument("case", nargs="?", choices=CASES)
    parser.add_argument("seed", nargs="?", type=int, help="leave it out to soak this case alone")
    parser.add_argument("--faults", help="only these, as STEP:NAME,STEP:NAME")
    parser.add_argument("--calm", action="store_true", help="with no faults at all")
    parser.add_argument("--years", type=float, default=10_000, help="how many asset-years to soak for")
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    gc.set_threshold(100_000)
    if options.seed is not None:
        return replay(options)
    return soak(options.years, options.first_seed, [options.case] if options.case else list(CASES))


if __name__ == "__main__":
    sys.exit(main())
