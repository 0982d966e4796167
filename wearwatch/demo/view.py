"""What the demo shows: a live view on a terminal, and plain lines in a pipe."""

import asyncio
import sys
import time
from collections import deque

from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from agent.core.asset.asset import Asset
from agent.core.core import Core
from agent.core.status import standing
from agent.logs import spell_entry
from agent.storage.store import Store
from devices.commands import spell_state
from wearwatch.output import print_table
from wearwatch.simulation import Simulation

_REFRESH_SECONDS = 0.25
_STYLES = {"alert": "bold red", "work": "bold yellow", "blind": "dim", "ok": "green"}


class _Feed:
    """The lines about orders that the journal has gained."""

    def __init__(self, core: Core, store: Store) -> None:
        self._core = core
        self._store = store
        self._start = time.time()
        self._shown_until = dict.fromkeys(core.assets, 0.0)

    def line(self, wall: float, asset: str, text: str) -> str:
        return f"{wall - self._start:5.1f} s  {asset:<10}  {text}"

    def fresh(self) -> list[str]:
        """The lines since the last call, without their orders' ids."""
        entries = []
        for name, shown_until in self._shown_until.items():
            new = [entry for entry in reversed(self._store.recent_orders(name, 20)) if entry.time > shown_until]
            if new:
                self._shown_until[name] = new[-1].time
            entries += new
        entries.sort(key=lambda entry: entry.time)
        return [self.line(entry.time, entry.asset, spell_entry(entry).split(", id ")[0]) for entry in entries]


def _gauges(asset: Asset) -> Text:
    """A line for each of the asset's variables, with its value and a bar."""
    text = Text()
    for variable, value in zip(asset.profile.table.policy.variables, asset.state().values(), strict=True):
        if text:
            text.append("\n")
        text.append(f"{variable.name:<9}")
        if isinstance(value, int) and (variable.high or 0) > 100:
            text.append(f"{value:>4} " + "■" * min(value // 100, 13), "cyan")
        elif isinstance(value, float):
            text.append(f"{value:>4.1f} " + "■" * min(int(value), 13), "cyan")
        elif isinstance(value, int):
            text.append(f"{value:>3} " + "■" * min(value, 14) + ("+" if value > 14 else ""), "cyan")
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
        need = standing.need(asset, core.context)
        # The gauges tell how a sound asset stands, and a small terminal needs the room for the latest events.
        words = "No work is due." if need == "ok" else standing.sentence(asset, core.context)
        table.add_row(asset.name, _gauges(asset), Text(words, _STYLES[need]))
    recent = list(lines)[-max(3, min(12, height - 18)) :]
    return Group(Text(heading), "", table, "", *(Text(line, no_wrap=True, overflow="ellipsis") for line in recent))


async def watch(core: Core, store: Store) -> None:
    """Show the plant until cancelled."""
    settings = core.site.settings
    heading = (
        f"A simulated plant and the real agent, talking through {settings.broker.url}\n"
        f"Status page: http://{settings.listen}/   Ctrl-C stops."
    )
    show = _show_live if sys.stdout.isatty() else _show_as_lines
    await show(core, _Feed(core, store), heading)


async def _show_live(core: Core, feed: _Feed, heading: str) -> None:
    lines: deque[str] = deque(maxlen=50)
    with Live(auto_refresh=False) as live:
        while True:
            lines += feed.fresh()
            live.update(_screen(core, heading, lines, live.console.height), refresh=True)
            await asyncio.sleep(_REFRESH_SECONDS)


async def _show_as_lines(core: Core, feed: _Feed, heading: str) -> None:
    print(heading, flush=True)
    last_gist: dict[str, str] = {}
    while True:
        for line in feed.fresh():
            print(line)
        for name, asset in core.assets.items():
            gist = _gist(asset)
            if asset.decision and last_gist.get(name) != gist:
                last_gist[name] = gist
                print(feed.line(time.time(), name, _spell_asset(asset)))
        sys.stdout.flush()
        await asyncio.sleep(2 * _REFRESH_SECONDS)


def _spell_asset(asset: Asset) -> str:
    machine = asset.sensors.machine
    is_stopped = machine is not None and machine.running is False
    return spell_state(asset.state()) + (", stopped" if is_stopped else "")


def _gist(asset: Asset) -> str:
    """What must change for an asset to get a new line. An age and a health index move with every reading."""
    if asset.profile.time_unit is not None:
        return str(asset.decision)
    if asset.profile.feeds:
        return str([span[0] // 100 for span in asset.spans.values()])
    return _spell_asset(asset)


def print_summary(core: Core, simulation: Simulation) -> None:
    print(f"\nSummary: the agent heard {core.messages:,} messages.")
    rows = []
    for tally in simulation.tallies():
        asset = core.assets[tally.name]
        orders = sum(count for (what, _), count in asset.follow_up.tally.items() if what == "command")
        counts = tally.failures, orders, asset.follow_up.tally["outcome", "completed"]
        rows.append([asset.name, asset.profile.table.kind, *map(str, counts)])
    print_table(["asset", "model", "failures", "orders", "completed"], rows, numbers_from=2)
    print("\nNext, describe an asset of your own: wearwatch init wear-limit my-plant")
