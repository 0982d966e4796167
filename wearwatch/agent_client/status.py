"""The status command, and how the operator's commands find the running agent."""

import http.client
import json
import sys
from pathlib import Path
from typing import Any

from agent.core.work_order import OPEN
from agent.site import Site, load_site_despite_faults
from agent.store import StoreError, read_records
from policytables.errors import Failure
from wearwatch.output import print_json, print_table


def load_running_site(path: Path) -> tuple[Site, bool]:
    """The site as far as it can be read, and whether that is all of it."""
    site, faults = load_site_despite_faults(path)
    if faults:
        print(f"Warning: {path}: {faults[0]}. The agent cannot load this file until that is mended.", file=sys.stderr)
    return site, not faults


def ask_agent(site: Site, query: str = "") -> dict[str, Any] | None:
    """The running agent's report on its assets, or None if it does not answer."""
    host, port = site.settings.http_address
    connection = http.client.HTTPConnection({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port, timeout=30)
    try:
        connection.request("GET", f"/api/assets{query}")
        report: dict[str, Any] = json.load(connection.getresponse())
        return report if report["site"] == site.settings.name else None
    except (OSError, http.client.HTTPException, ValueError, KeyError, TypeError):
        return None
    finally:
        connection.close()


def not_running(site: Site) -> str:
    return f"the agent for {site.settings.name} is not running, or not at {site.settings.listen}"


def _commands_left_open(site: Site) -> list[str]:
    try:
        orders = {name: record.orders.last for name, record in read_records(site.state_dir).items()}
    except StoreError:
        return []
    return [
        f"{name} ({order.decision.action})"
        for name, order in orders.items()
        if order and order.phase in OPEN and not order.advised
    ]


def status(site: Path, as_json: bool) -> None:
    loaded, _ = load_running_site(site)
    report = ask_agent(loaded)
    if report is None:
        waiting = _commands_left_open(loaded)
        left = f"; it left commands open for {', '.join(waiting[:20])}" if waiting else ""
        raise Failure(not_running(loaded) + left)
    if as_json:
        print_json(report)
        return
    print(f"{report['site']}: " + ", ".join(f"{count} {need}" for need, count in report["needs"].items() if count))
    print(*(f"PROBLEM: {problem}\n" for problem in report["problems"]), sep="")
    rows = [[a["name"], a["need"], " ".join([a["sentence"], *a["alerts"].values()])] for a in report["assets"]]
    print_table(["asset", "need", "decision"], rows, numbers_from=3)
