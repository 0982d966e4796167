"""The failures of a group's servers, as a history that `fit group-replacement` reads."""

from collections.abc import Iterator, Sequence

from policytables.service import DatedRow, Export, ServiceRecord, Stretch, dated_export


def export(records: Sequence[ServiceRecord]) -> Export:
    return dated_export(records, _rows)


def _rows(record: ServiceRecord, stretch: Stretch) -> Iterator[DatedRow]:
    """Each server as a unit. The journal has only the number working, but it does not matter which are said to fail."""
    name = record.asset
    counts = [state["working"] for _, state in stretch.states]
    working = 0
    ever_seen = 0
    for index, (time, _) in enumerate(stretch.states):
        now_working = counts[index]
        if 0 < index < len(counts) - 1 and working < now_working < counts[index + 1]:
            continue  # They are coming back one by one, from one visit.
        for server in range(now_working, working):
            yield DatedRow(f"{name}/{server + 1}", time, "failure")
        for server in range(working, now_working):
            yield DatedRow(f"{name}/{server + 1}", time, "repaired" if server < ever_seen else "start")
        working = now_working
        ever_seen = max(ever_seen, working)
    for server in range(ever_seen):
        yield DatedRow(f"{name}/{server + 1}", stretch.end, "end")
