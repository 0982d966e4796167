"""Finds the running agent, and asks for its report."""

import http.client
import json
from pathlib import Path
from typing import Any

from agent import control
from agent.core.orders.transitions import OPEN
from agent.site import Site, load_site_despite_faults
from agent.storage.store import StoreError, read_records
from wearwatch.output import warn

_LOOPBACK_FOR = {"0.0.0.0": "127.0.0.1", "::": "::1"}
"""Where to reach an agent that listens on every address."""


def load_running_site(path: Path) -> tuple[Site, bool]:
    """The site as far as it can be read, and whether that is all of it."""
    site, faults = load_site_despite_faults(path)
    if faults:
        warn(f"{path}: {faults[0]}. The agent cannot load this file until that is mended.")
    return site, not faults


def ask_agent(site: Site, query: str = "") -> dict[str, Any] | None:
    """The running agent's report on its assets, or None if it does not answer."""
    host, port = site.settings.http_address
    connection = http.client.HTTPConnection(_LOOPBACK_FOR.get(host, host), port, timeout=30)
    try:
        connection.request("GET", f"/api/assets{query}")
        report: dict[str, Any] = json.load(connection.getresponse())
        return report if report["site"] == site.settings.name else None
    except (OSError, http.client.HTTPException, ValueError, KeyError, TypeError):
        return None
    finally:
        connection.close()


def is_running(site: Site) -> bool:
    """Whether an agent is using the site's state folder now."""
    try:
        return control.is_served(site.state_dir)
    except PermissionError:  # Only the agent's own user may use its socket.
        return ask_agent(site) is not None


def not_running(site: Site) -> str:
    return f"the agent for {site.settings.name} is not running, or not at {site.settings.listen}"


def commands_left_open(site: Site) -> list[str]:
    """Each asset that has an open command in the database, with the action."""
    try:
        orders = {name: record.orders.last for name, record in read_records(site.state_dir).items()}
    except StoreError:
        return []
    return [
        f"{name} ({order.decision.action})"
        for name, order in orders.items()
        if order and order.phase in OPEN and not order.advised
    ]
