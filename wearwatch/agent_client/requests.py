"""Sends a request about one asset to the agent, and waits for the answer.

A request goes over the agent's local socket, or on the asset's ack topic if a crew's login is given.
"""

import asyncio
import time
import uuid
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from agent import control
from agent.core.records import AssetRecord
from agent.mqtt.connecting import BrokerError, PlainListener, connect
from agent.site import Site
from agent.site.secrets import read_secrets
from agent.storage.store import read_record
from devices.acks import read_ack
from devices.commands import encode
from devices.payload import Rejected
from devices.topics import Message, check_name
from policytables.errors import Failure, InputError
from wearwatch.agent_client.status import ask_agent, load_running_site, not_running

_SEND_SECONDS = 3.0
_ANSWER_SECONDS = 3.0
_LOCAL_SECONDS = 30.0


class AssetClient:
    """The way to one asset of the running agent."""

    def __init__(self, site_path: Path, asset: str, username: str | None, password_file: Path | None) -> None:
        site, is_whole = load_running_site(site_path)
        self.site = logged_in(site, username, password_file)
        self._as_crew = bool(username or password_file)
        self.asset = check_name(asset)
        # The agent may still be running an earlier site file, which had this asset.
        if is_whole and asset not in site.assets and not self._is_in_running_agent():
            site.asset(asset)  # This raises the error that suggests the nearest name.

    def _is_in_running_agent(self) -> bool:
        report = ask_agent(self.site, "?" + urlencode({"search": self.asset}))
        return report is not None and any(each["name"] == self.asset for each in report["assets"])

    def record(self) -> AssetRecord:
        """What the agent has saved about the asset."""
        return read_record(self.site.state_dir, self.asset) or AssetRecord()

    def instruct(self, document: dict[str, Any]) -> None:
        """Send an instruction only to a running agent. Left with the broker, it would take effect when nobody knew."""
        check_request(document)
        if self._send_locally(document):
            return
        if ask_agent(self.site, "?limit=0") is None:
            raise Failure(f"{not_running(self.site)}; nothing was changed")
        self._send_by_broker(document)

    def send(self, document: dict[str, Any]) -> None:
        """Return once the agent has stored the request's effect. If it is not running, the broker keeps the request."""
        if not self._send_locally(document):
            self._send_by_broker(document)

    def _send_locally(self, document: dict[str, Any]) -> bool:
        """Try the agent's local socket. Returns whether there was an agent to take the request."""
        if self._as_crew:
            return False
        try:
            refusal, _ = control.ask(self.site.state_dir, {"asset": self.asset, "document": document}, _LOCAL_SECONDS)
        except control.NotRunning:
            return False
        if refusal:
            raise InputError(f"{self.asset}: {refusal}")
        return True

    def _send_by_broker(self, document: dict[str, Any]) -> None:
        if self.site.settings.mqtt is None:
            raise Failure("the agent is not running, and the site has no broker to keep this for it; start the agent")
        self.record()  # If the database cannot be read, fail before anything is sent.
        request = uuid.uuid4().hex
        message = Message(self.site.topics.ack(self.asset), encode({**document, "request": request}), qos=1)
        asyncio.run(self._publish(message))
        # A broker that forbids a message may still say that it took it, so only the agent's record is proof.
        deadline = time.monotonic() + _ANSWER_SECONDS
        while not (answers := [each for each in self.record().answers if each.request == request]):
            if time.monotonic() > deadline:
                raise Failure(
                    "it was sent, but the agent has not recorded it: either the agent is not running, and will get "
                    "it on starting, or the broker lets only a crew send acks (use --username and --password-file)"
                )
            time.sleep(0.05)
        if answers[0].refusal:
            raise InputError(f"{self.asset}: {answers[0].refusal}")

    async def _publish(self, message: Message) -> None:
        try:
            async with connect(
                self.site.settings.broker, read_secrets(self.site, webhooks=False), PlainListener()
            ) as connection:
                await connection.deliver(message, _SEND_SECONDS)
        except (BrokerError, InputError) as error:
            if self._as_crew:
                raise
            raise Failure(f"the agent is not running, and this cannot be left with the broker: {error}") from None


def logged_in(site: Site, username: str | None, password_file: Path | None) -> Site:
    """The same site with another login for its broker, if one is given."""
    if not (username or password_file):
        return site
    login = {"username": username, "password_file": password_file and str(password_file.absolute())}
    broker = site.settings.broker.parse(site.settings.broker.model_dump() | login)
    return replace(site, settings=site.settings.model_copy(update={"mqtt": broker}))


def check_request(document: dict[str, Any]) -> None:
    """Refuse here what the agent would refuse whatever its state."""
    try:
        read_ack(document, time.time())
    except Rejected as rejection:
        text = str(rejection)
        raise InputError(f"--{text}" if text.startswith(("for:", "until:")) else text) from None
