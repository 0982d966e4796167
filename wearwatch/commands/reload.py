"""`wearwatch reload`: have the running agent read its site again."""

import os
from pathlib import Path

import click

from policytables.errors import InputError
from wearwatch import options

_LONGEST_RELOAD_SECONDS = 120.0


@click.command("reload")
@options.site
def command(site_path: Path) -> None:
    """Have the running agent read its site again, and say whether it could."""
    from agent import control
    from agent.site import load_site_despite_faults

    # Under systemd the agent can be found however broken the file is, so that it too can report the failure.
    from_systemd = os.environ.get("STATE_DIRECTORY")
    if from_systemd and Path(from_systemd, control.FILE).exists():
        state_dir = Path(from_systemd)
    else:
        site, _ = load_site_despite_faults(site_path)
        state_dir = site.state_dir
    refusal, remarks = control.ask(state_dir, {"reload": True}, _LONGEST_RELOAD_SECONDS)
    if refusal:
        raise InputError(f"the agent keeps its old site: {refusal}")
    print(f"The agent has reloaded {site_path}.")
    for remark in remarks:
        print(f"{remark}.")
