"""The report as one HTML page, which loads nothing and can be mailed or printed."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from statistics import median
from typing import NamedTuple

from policytables.units import spell_duration
from wearwatch.pages import document, faint, table, tiles
from wearwatch.report.costs import Costs
from wearwatch.report.logbook import Job, Logbook, Period

_MOST_JOBS_LISTED = 500
_JOB_COLUMNS = ["Opened", "Asset", "Work", "Outcome", "Answered in", "Done in", "Ticket", "By", "Note"]
_COST_COLUMNS = ["Estimated cost", "The model's forecast", "Running to failure"]
_NOTHING = "-"
_LONGEST_BAR = 50  # In percent, which leaves room for its figure on a phone.


class Row(NamedTuple):
    logbook: Logbook
    costs: Costs


def page(
    site: str,
    period: Period,
    rows: Sequence[Row],
    remarks: Iterable[str],
    by_month: Mapping[Period, Sequence[Costs]],
    currency: str,
) -> str:
    jobs = [job for row in rows for job in row.logbook.jobs]
    parts = [
        faint(" ".join([f"From {_when(period.start)} to {_when(period.end)}.", *remarks])),
        tiles(_headline([row.logbook for row in rows])),
        faint(_about_headline(jobs)),
        *_costs(rows, currency),
        *_months(by_month, currency),
        *_assets([row.logbook for row in rows]),
        *_work([row.logbook for row in rows]),
    ]
    return document(f"Maintenance at {site}", parts)


def _headline(logbooks: Sequence[Logbook]) -> dict[str, str]:
    jobs = [job for logbook in logbooks for job in logbook.jobs]
    down = sum(logbook.seconds_down for logbook in logbooks)
    ordered = [job for job in jobs if job.origin == "ordered"]
    return {
        "Jobs done": f"{sum(job.is_done for job in jobs):,}",
        "Still open": f"{sum(job.outcome == 'open' for job in jobs):,}",
        "Failures": f"{sum(logbook.failures for logbook in logbooks):,}",
        "Downtime": _length(down) if down else _NOTHING,
        "Time to respond": _median([job.answered - job.opened for job in ordered if job.answered]),
        "Time to finish": _median([job.closed - job.opened for job in ordered if job.is_done and job.closed]),
    }


def _about_headline(jobs: Sequence[Job]) -> str:
    """A quick time to respond would mislead if most orders had no answer at all."""
    ordered = [job for job in jobs if job.origin == "ordered"]
    unanswered = sum(not job.answered for job in ordered)
    sentences = [
        "Failures are those that a sensor showed, less false alarms.",
        "Downtime is the time that assets were seen to stand failed.",
        "The other times are medians, from the order.",
    ]
    if unanswered:
        sentences.append(f"The time to respond leaves out orders with no answer: {unanswered:,} of {len(ordered):,}.")
    return " ".join(sentences)


def _costs(rows: Sequence[Row], currency: str) -> Iterator[str]:
    yield "<h2>Cost (estimates)</h2>"
    yield faint(
        "None of these is from the accounts. The estimated cost is what happened, at the model's prices. "
        "The other two are what the model expects on average over the same running time: with its planned work, and "
        "with none. Over a few failures, luck alone can outweigh the difference. A negative cost is net income."
    )
    yield from _total_costs(rows, currency)
    remarks = list(dict.fromkeys(row.costs.remark for row in rows if row.costs.remark))
    lines = [
        [
            logbook.asset + (f" ({remarks.index(costs.remark) + 1})" if costs.remark else ""),
            *(_money(each, currency) for each in costs[:3]),
        ]
        for logbook, costs in sorted(rows, key=lambda row: -row.costs.incurred)
    ]
    yield table(["Asset", *_COST_COLUMNS], lines, numbers=_COST_COLUMNS)
    for number, remark in enumerate(remarks, 1):
        yield faint(f"({number}) {remark}")


def _total_costs(rows: Sequence[Row], currency: str) -> Iterator[str]:
    comparable = [row.costs for row in rows if row.costs.compare]
    if not comparable:
        return
    totals = [
        _money(sum(filter(None, column)), currency) for column in zip(*(each[:3] for each in comparable), strict=True)
    ]
    yield tiles(dict(zip(_COST_COLUMNS, totals, strict=True)))
    if len(comparable) < len(rows):
        yield faint(f"These totals cover only the assets whose figures compare: {len(comparable):,} of {len(rows):,}.")
    if waiting := sum(costs.of_waiting for costs in comparable):
        yield faint(
            f"Of the estimated cost, {_money(waiting, currency)} is for time in which a failed unit waited for "
            "its crew. The other two figures assume that work starts at once."
        )


def _months(by_month: Mapping[Period, Sequence[Costs]], currency: str) -> Iterator[str]:
    """The bars are drawn by the page's own style, so they fit a phone and need no picture."""
    totals = {
        month: (sum(each.incurred for each in costs), sum(each.run_to_failure or 0.0 for each in costs))
        for month, costs in by_month.items()
        if costs
    }
    longest = max((abs(cost) for pair in totals.values() for cost in pair), default=0.0)
    if not longest:
        return
    yield "<section><h2>Cost by month</h2>"
    yield faint("Blue is the estimated cost. Grey is running to failure. The first and last months may be partial.")
    for month, pair in totals.items():
        bars = ""
        for style, cost in zip(("ours", "rival"), pair, strict=True):
            bar = f'<i class="{style}" style="width:{_LONGEST_BAR * abs(cost) / longest:.1f}%"></i>'
            bars += f"<p>{bar} {escape(_money(cost, currency))}</p>"
        yield f'<div class="month"><b>{time.strftime("%b %Y", time.localtime(month.start))}</b><div>{bars}</div></div>'
    yield "</section>"


def _assets(logbooks: Sequence[Logbook]) -> Iterator[str]:
    """Those with the most trouble come first."""
    worst_first = sorted(logbooks, key=lambda logbook: (-logbook.failures, -len(logbook.jobs)))
    titles = list(_headline([]))
    lines = [[logbook.asset, *_headline([logbook]).values()] for logbook in worst_first]
    yield "<h2>Each asset</h2>"
    yield table(["Asset", *titles], lines, numbers=titles)


def _work(logbooks: Sequence[Logbook]) -> Iterator[str]:
    jobs = sorted(((job, logbook) for logbook in logbooks for job in logbook.jobs), key=lambda pair: -pair[0].opened)
    yield "<h2>The work</h2>"
    if not jobs:
        yield faint("No work was ordered or reported.")
        return
    lines = [_job(job, logbook.has_failed(job.state)) for job, logbook in jobs[:_MOST_JOBS_LISTED]]
    used = [place for place in range(len(_JOB_COLUMNS)) if any(line[place] for line in lines)]
    header, *lines = ([line[place] for place in used] for line in (_JOB_COLUMNS, *lines))
    yield table(header, lines, numbers=("Answered in", "Done in"), style="jobs")
    if len(jobs) > _MOST_JOBS_LISTED:
        yield faint(f"These are the latest {_MOST_JOBS_LISTED} of {len(jobs):,}.")


def _job(job: Job, has_failed: bool) -> list[str]:
    is_ordered = job.origin == "ordered"
    work = f"{job.work}, after a failure" if has_failed else str(job.work)
    return [
        _when(job.opened),
        job.asset,
        work if is_ordered else f"{work} ({job.origin})",
        job.outcome.replace("_", " "),
        _length(job.answered - job.opened) if job.answered else "",
        _length(job.closed - job.opened) if job.closed and job.is_done and is_ordered else "",
        job.ticket,
        ", ".join(job.names),
        " / ".join(job.notes),
    ]


def _when(wall: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(wall))


def _length(seconds: float) -> str:
    return spell_duration(seconds) if seconds >= 1 else "< 1 s"


def _median(seconds: list[float]) -> str:
    return _length(median(seconds)) if seconds else _NOTHING


def _money(amount: float | None, currency: str) -> str:
    if amount is None:
        return _NOTHING
    digits = f"{amount:,.0f}" if abs(amount) >= 10 else f"{round(amount, 1) + 0.0:g}"
    return f"\u2248\u00a0{digits} {currency}".rstrip()
