"""`wearwatch run`: the agent. What this module imports stays in the agent's memory, so it shares no options."""

import signal
import sys
from pathlib import Path

import click


@click.command("run")
@click.argument("site_path", metavar="SITE", type=click.Path(path_type=Path))
def command(site_path: Path) -> None:
    """Run the agent."""
    # Until the agent takes these over, a reload has nothing to do and a stop has nothing to save.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    from agent import daemon
    from agent.logs import start_logging
    from agent.site import load_site

    start_logging()
    daemon.run(load_site(site_path))
