"""`wearwatch demo`: a broker, a simulated plant and the real agent."""

import click

from wearwatch import options


@click.command("demo")
@options.stop_after
@click.option("--port", default=9464, type=click.IntRange(1, 65535), show_default=True, help="For the status page.")
@options.seed
def command(duration: float | None, port: int, seed: int) -> None:
    """Run a broker, a simulated plant and the agent, all on this machine."""
    from wearwatch.demo.running import run_demo

    run_demo(duration, port, seed)
