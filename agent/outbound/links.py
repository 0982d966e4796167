"""The links in notifications. One to an order is signed, so that its holder can answer that order and no other.

With a crew, every link lies under /order/, since that is all that a proxy on the internet should pass on.
"""

import base64
import hmac
import os
import socket
from urllib.parse import quote

from agent.site import Site
from agent.site.secrets import Secrets
from devices.commands import CANCEL, Command
from policytables.errors import InputError

KEY_FILE = "link-key"
# These stand where an order's id does, and are never one.
SITE = "site"
ASSET = "asset."
TRIAL = "trial"
_KEY_BYTES = 32
_SIGNATURE_BYTES = 18


class Links:
    def __init__(self, site: Site, signing_key: bytes | None) -> None:
        """With no key, a link to an order leads to its asset's page."""
        crew = site.settings.crew
        self.start = crew.url if crew and crew.url else f"http://{_own_address(site)}"
        self._has_a_crew = crew is not None
        self._key = signing_key

    def to(self, asset: str, order: str = "") -> str:
        if not self._key:
            return f"{self.start}/?asset={_in_a_link(asset)}" if asset else f"{self.start}/"
        subject = order or (ASSET + asset if asset else SITE)
        return f"{self.start}/order/{_in_a_link(subject)}/{self._signature(subject)}"

    def for_trial(self) -> str:
        """Its page tells nothing, and so needs no signature."""
        return f"{self.start}/order/{TRIAL}/message" if self._has_a_crew else f"{self.start}/"

    def for_command(self, command: Command) -> str:
        return self.to(command["asset"], "" if command["action"] == CANCEL else command["id"])

    def _signature(self, order: str) -> str:
        digest = hmac.digest(self._key or b"", order.encode(errors="replace"), "sha256")
        return base64.b32encode(digest[:_SIGNATURE_BYTES]).decode().rstrip("=").lower()  # Chat markup leaves it alone.

    def is_signed(self, order: str, signature: str) -> bool:
        given = signature.encode(errors="replace")
        return self._key is not None and hmac.compare_digest(given, self._signature(order).encode())


def _in_a_link(text: str) -> str:
    """Chat services would take _ and ~ for markup."""
    return quote(text, safe="").replace("_", "%5F").replace("~", "%7E")


def _own_address(site: Site) -> str:
    host, port = site.settings.http_address
    return f"{socket.gethostname()}:{port}" if host in ("0.0.0.0", "::") else site.settings.listen


def signing_key(site: Site, secrets: Secrets) -> bytes | None:
    """It rests on the token, so a new token ends all links, and on a random file, so no link betrays the token."""
    if secrets.crew_token is None:
        return None
    path = site.state_dir / KEY_FILE
    try:
        if not path.exists() or path.stat().st_size != _KEY_BYTES:
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
                file.write(os.urandom(_KEY_BYTES))
                file.flush()
                os.fsync(file.fileno())
        return hmac.digest(path.read_bytes(), secrets.crew_token.encode(), "sha256")
    except OSError as error:
        raise InputError(f"{path}: cannot be used: {error.strerror}") from None
