"""The demo's broker, on loopback."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager

from policytables.errors import Failure


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as sock:
        port: int = sock.getsockname()[1]
        return port


@contextmanager
def embedded_broker(port: int) -> Iterator[None]:
    """A child process, which ends by itself if this one is killed."""
    try:
        from iotcore import Broker
    except ImportError:
        raise Failure(
            "the demo's broker, iotcore, is not built for this machine; "
            "install Mosquitto, and use `wearwatch init`, `run` and `simulate`"
        ) from None
    with Broker(port=port, listen="127.0.0.1", max_payload_size=1 << 20):
        yield
