"""Sets up the demo's site, and runs its broker, its plant and the agent together."""

import asyncio
import contextlib
import logging
import signal
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

from agent.daemon import Daemon
from agent.site import Site, load_site
from agent.site.secrets import read_secrets
from agent.storage.store import Store
from devices.simulator.transmitter import Faults
from policytables.compiler import compile_model, load_model
from policytables.kinds.health.plant import pump_history
from wearwatch.demo.broker import embedded_broker, free_port
from wearwatch.demo.view import print_summary, watch
from wearwatch.model_files import learn, table_path
from wearwatch.simulation import Simulation

_DAY_SECONDS = 12.0
"""The length of a day for the machine that works in shifts."""


def _write_site(folder: Path, http_port: int, broker_port: int) -> Site:
    for source in (files("wearwatch.demo") / "plant").iterdir():
        (folder / source.name).write_bytes(source.read_bytes())
    (folder / "history.csv").write_text(pump_history())
    learn(folder / "blower.toml", folder / "history.csv")
    for model in folder.glob("*.toml"):
        if model.name != "assets.toml":
            compile_model(load_model(model)).save(table_path(model))
    head = f'name = "demo"\nlisten = "127.0.0.1:{http_port}"\nmqtt.url = "mqtt://127.0.0.1:{broker_port}"\n'
    (folder / "site.toml").write_text(head + (folder / "assets.toml").read_text())
    return load_site(folder / "site.toml")


async def _run(site: Site, store: Store, duration: float | None, seed: int) -> None:
    """Run the agent and the plant until either ends, or the time is up."""
    secrets = read_secrets(site)
    daemon = Daemon(site, secrets, store)
    in_shifts = {name: _DAY_SECONDS for name, profile in site.assets.items() if profile.running}
    simulation = Simulation(site, 1.0, seed, Faults(), in_shifts)

    async def play() -> None:
        await daemon.started.wait()
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, daemon.stop.set)  # The terminal has closed.
        jobs = [asyncio.create_task(job) for job in (simulation.run(secrets), watch(daemon.core, store))]
        try:
            done, _ = await asyncio.wait(jobs, timeout=duration, return_when=asyncio.FIRST_COMPLETED)
            for job in done:
                job.result()
        finally:
            for job in jobs:
                job.cancel()
            await asyncio.gather(*jobs, return_exceptions=True)
            daemon.stop.set()

    player = asyncio.create_task(play())
    try:
        await daemon.run()
    finally:
        player.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await player
    print_summary(daemon.core, simulation)


def run_demo(duration: float | None, port: int, seed: int) -> None:
    logging.basicConfig(level=logging.ERROR)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # Even an early stop then tidies up.
    broker_port = free_port()
    with tempfile.TemporaryDirectory(prefix="wearwatch-demo-") as folder, embedded_broker(broker_port):
        site = _write_site(Path(folder), port, broker_port)
        with contextlib.closing(Store(site.state_dir)) as store:
            asyncio.run(_run(site, store, duration, seed))
