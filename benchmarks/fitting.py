"""Fitting long histories, as whole processes."""

from datetime import datetime, timedelta
from itertools import islice, product
from random import Random

from benchmarks.compiling import WEARWATCH
from benchmarks.measure import Figure, whole_process

_START = datetime(2020, 1, 1)


def _inspections(random):
    """Measured values, dates with a time of day, and some rounds missed."""
    for unit in range(10**6):
        wear = 0.0
        for day in range(500):
            when = _START + timedelta(days=day, seconds=random.randrange(3600))
            wear += random.expovariate(4)
            if random.random() < 0.9 or wear > 11:
                yield f"pump-{unit},{when:%d/%m/%Y %H:%M:%S},{wear:.4f},"
            if wear > 11:
                wear = 0.0
                yield f"pump-{unit},{when:%d/%m/%Y %H:%M:%S},,replaced"


def _failures(random):
    for unit in range(10**6):
        time = 0.0
        for count in range(20):
            for event, rate in (("failure", 0.01 * 1.05**count), ("repaired", 0.5)):
                time += random.expovariate(rate)
                yield f"machine-{unit},{time:.4f},,{event}"


def _jobs(random):
    arrival = departure = 0.0
    for job in range(10**7):
        arrival += random.expovariate(1)
        departure = max(arrival, departure) + random.expovariate(2)
        yield from (f"job-{job},{arrival:.5f},,arrival", f"job-{job},{departure:.5f},,departure")


def _work_orders(random):
    """A day, a time of day and a downtime in columns of their own. A tenth of the orders are planned."""
    for unit in range(10**6):
        when = _START
        for _ in range(50):
            when += timedelta(hours=random.weibullvariate(900, 2.5) + 10)
            event = "failure" if random.random() < 0.9 else "replaced"
            yield f"pump-{unit},{when:%d-%b-%y,%I.%M.%S %p},{random.randrange(8)}:{random.randrange(60):02},{event}"


_TIDY = "unit,time,value,event"
HISTORIES = {
    "wear-limit": (_TIDY, _inspections, ["--bands", "2.8,4.5,7.1,11"]),
    "failure-count": (_TIDY, _failures, []),
    "group-replacement": (_TIDY, _jobs, ["--units", 1]),
    "repair-rate": (_TIDY, _jobs, []),
    "age": ("unit,date,time,down,event", _work_orders, ["--column", "downtime=down"]),
}


def fit(folder):
    """fit, on CSV"""
    for kind, (header, rows, options) in HISTORIES.items():
        for count in (250_000, 1_000_000):
            with (folder / "history.csv").open("w") as file:
                file.write(f"{header}\n")
                file.writelines(f"{row}\n" for row in islice(rows(Random(1)), count))
            run = whole_process(WEARWATCH, "fit", kind, folder / "history.csv", *options)
            yield Figure(f"{kind}, {count:,} rows", run.seconds, "s", at_most=30)
            yield Figure("  peak memory", run.mib, "MiB", at_most=1024)


def setup(folder):
    """setup, on four parts of each machine, with a second file of planned work"""
    seconds = {}
    for machines in (100, 1000):
        _write_plant(folder, machines)
        flags = ["--planned", folder / "planned.csv", "--cost", "800,4000"]
        run = whole_process(WEARWATCH, "setup", folder / f"plant-{machines}", folder / "failures.csv", *flags)
        seconds[machines] = run.seconds
        yield Figure(f"{machines:,} machines", run.seconds, "s", at_most=15 if machines == 100 else None)
    yield Figure("ten times the machines", seconds[1000] / seconds[100], "x", at_most=12)


def _write_plant(folder, machines):
    """It has as many rows for each machine as the Azure sample: about 8 failures and 33 replacements."""
    random = Random(1)
    failures, planned = (["datetime,machineID,part\n"] for _ in range(2))
    for machine, part in product(range(machines), range(4)):
        day = 0.0
        while (day := day + min(life := random.weibullvariate(180, 1.7), due := random.uniform(15, 150))) < 580:
            row = f"{datetime(2024, 1, 1) + timedelta(days=int(day))},{machine},comp{part}\n"
            planned.append(row)
            if life < due:
                failures.append(row)
    (folder / "failures.csv").write_text("".join(failures))
    (folder / "planned.csv").write_text("".join(planned))
