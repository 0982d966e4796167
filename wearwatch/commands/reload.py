"""The reload command."""

import os
from pathlib import Path

from agent import control
from agent.site import load_site_despite_faults
from policytables.errors import InputError

_LONGEST_RELOAD = 120.0


def reload(site: Path) -> None:
    refusal = control.ask(_state_folder(site), {"reload": True}, _LONGEST_RELOAD)
    if refusal:
        raise InputError(f"the agent keeps its old site: {refusal}")
    print(f"The agent has reloaded {site}.")


def _state_folder(site: Path) -> Path:
    """Under systemd the agent can be found however broken the file is, so that it too can report the failure."""
    from_systemd = os.environ.get("STATE_DIRECTORY")
    if from_systemd and Path(from_systemd, control.FILE).exists():
        return Path(from_systemd)
    return load_site_despite_faults(site)[0].state_dir
