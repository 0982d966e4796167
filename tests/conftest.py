import contextlib
import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support import servers
from wearwatch.demo.broker import embedded_broker

# The long simulations make many objects that die young. Collecting less often saves a sixth of their time.
gc.set_threshold(100_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("WEARWATCH_EXAMPLES", 60)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def running():
    """Starts a server or process, and stops it after the test."""
    with contextlib.ExitStack() as stack:

        def run(thing):
            stack.callback(getattr(thing, "kill", thing.stop))
            return thing.start() if hasattr(thing, "start") else thing

        yield run


@pytest.fixture
def mosquitto(running, tmp_path):
    return running(servers.Mosquitto(tmp_path / "broker"))


@pytest.fixture(params=["embedded", "mosquitto"])
def broker_port(request):
    if request.param == "mosquitto":
        yield request.getfixturevalue("mosquitto").port
    else:
        with embedded_broker(port := servers.free_port()):
            yield port


@pytest.fixture
def start_agent(running, tmp_path):
    def start(port, assets, folder="site", **options):
        return running(servers.Agent(tmp_path / folder, port, assets, **options))

    return start
