"""What the demo shows: a live view on a terminal, and plain lines in a pipe."""

import asyncio
import sys
import time
from collections import deque

from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from agent.core import report
from agent.core.asset.asset import Asset
from agent.core.core import Core
from agent.logs import spell_entry
from agent.store import Store
from devices.commands import spell_state
from wearwatch.output import print_table
from wearwatch.simulation import Simulation

_REFRESH = 0.25
_STYLES = {"alert": "bold red", "work": "bold yellow", "blind": "dim", "ok": "green"}


class _Feed:
    """The lines about orders that the journal has gained."""

    def __init__(self, core: Core, store: Store) -> None:
        self._core, self._store, self._start = core, store, time.time()
        self._last = dict.fromkeys(core.assets, 0.0)

    def line(self, wall: float, asset: str, text: str) -> str:
        return f"{wall - self._start:5.1f} s  {asset:<10}  {text}"

    def fresh(self) -> list[str]:
        entries = []
        for name, last in self._last.items():
            new = [entry for entry in reversed(self._store.recent_orders(name, 20)) if entry.time > last]
            self._last[name] = new[-1].time if new else last
            entries += new
        entries.sort(key=lambda entry: entry.time)
        return [self.line(e.time, e.asset, spell_entry(e).split(", id ")[0]) for e in entries]


def _gauges(asset: Asset) -> Text:
    text = Text()
    for variable, value in zip(asset.shape.table.policy.variables, asset.state().values(), strict=True):
        text.append(("\n" if text else "") + f"{variable.name:<9}")
        if isinstance(value, int) and asset.health:
            text.append(f"{value:>4} " + "■" * min(value // 100, 13), "cyan")
        elif isinstance(value, float):
            text.append(f"{value:>4.1f} " + "■" * min(int(value), 13), "cyan")
        elif isinstance(value, int):
            text.append(f"{value:>3} " + "■" * min(value, 14) + "+" * (value > 14), "cyan")
            text.append("·" * ((variable.high or 0) - value), "dim")
        else:
            text.append("  ?")
    return text


def _screen(core: Core, heading: str, lines: deque[str], height: int) -> Group:
    table = Table(box=None, expand=True, header_style="dim", pad_edge=False)
    table.add_column("asset", style="bold", width=10)
    table.add_column("state", width=28, no_wrap=True)
    table.add_column("decision", ratio=1)
    for asset in core.assets.values():
        style = _STYLES[report.need(asset, core.context)]
        table.add_row(asset.name, _gauges(asset), Text(report.sentence(asset, core.context), style))
    recent = list(lines)[-max(3, min(12, height - 18)) :]
    return Group(Text(heading), "", table, "", *(Text(line, no_wrap=True, overflow="ellipsis") for line in recent))


async def watch(core: Core, store: Store) -> None:
    settings, feed = core.site.settings, _Feed(core, store)
    heading = (
        f"A simulated plant and the real agent, talking through {settings.mqtt.url}\n"
        f"Status page: http://{settings.listen}/   Ctrl-C stops."
    )
    if sys.stdout.isatty():
        lines: deque[str] = deque(maxlen=50)
        with Live(auto_refresh=False) as live:
            while True:
                lines += feed.fresh()
                live.update(_screen(core, heading, lines, live.console.height), refresh=True)
                await asyncio.sleep(_REFRESH)
    print(heading, flush=True)
    shown: dict[str, str] = {}
    while True:
        news = feed.fresh()
        for name, asset in core.assets.items():
            stopped = asset.sensors.machine is not None and asset.sensors.machine.running is False
            state = spell_state(asset.state()) + (", stopped" if stopped else "")
            # An index moves with every reading, so only each new hundred gets a line.
            gist = str([span[0] // 100 for span in asset.spans.values()]) if asset.health else state
            if asset.age:  # So does an age, so only each new decision does.
                gist = str(asset.decision)
            if asset.decision and shown.get(name) != gist:
                shown[name] = gist
                news.append(feed.line(time.time(), name, state))
        print(*(f"{line}\n" for line in news), sep="", end="", flush=True)
        await asyncio.sleep(2 * _REFRESH)


def print_summary(core: Core, simulation: Simulation) -> None:
    print(f"\nSummary: the agent heard {core.messages:,} messages.")
    rows = []
    for tally in simulation.tallies():
        asset = core.assets[tally.name]
        orders = sum(count for (what, _), count in asset.follow_up.tally.items() if what == "command")
        counts = tally.failures, orders, asset.follow_up.tally["outcome", "completed"]
        rows.append([asset.name, asset.shape.table.kind, *map(str, counts)])
    print_table(["asset", "model", "failures", "orders", "completed"], rows, numbers_from=2)
    print("\nNext, describe an asset of your own: wearwatch init wear-limit my-plant")
