"""Where else a command goes: a device's own topic, a webhook, or both."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self
from urllib.parse import quote, urlsplit

from pydantic import AfterValidator, Field, model_validator

from devices.payload import label_of
from devices.sensor import FieldPath
from devices.topics import Message, Topic, fill
from policytables.errors import InputError, suggest
from policytables.schema import Duration, Section

VALUES = ("name", "id", "action", "to", "rate", "text", "why", "instructions", "issued", "site", "link", "ticket")
"""What a webhook's address and body may hold in braces."""

_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_KEYS_OF_A_WEBHOOK = ("secret_file", "body", "ticket", "follow", "method", "repost")


def check_url(url: str) -> str:
    # A chat service's address is itself a secret, so no message repeats it.
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not re.fullmatch(r"[!-~]+", url):
        raise InputError("expected an http:// or https:// address, with spaces and accents percent-encoded")
    if "@" in parts.netloc:
        raise InputError("the address holds a user or password; put it in secret_file")
    if "{ticket}" in parts.netloc:
        raise InputError("{ticket} cannot be in the host's name, since another system chooses it")
    return url


Url = Annotated[str, AfterValidator(check_url)]


class Follow(Section):
    """Where to read how a ticket stands."""

    url: Url = Field(repr=False)
    every: Annotated[Duration, Field(ge=0.1)] = 300.0
    field: FieldPath
    map: dict[str, Literal["accepted", "done", "failed", "rejected", "no_fault"]] = Field(min_length=1)

    @model_validator(mode="after")
    def _names_the_order(self) -> Self:
        if "{ticket}" not in self.url and "{id}" not in self.url:
            raise InputError("url must hold {ticket} or {id}, or one ticket would close every order")
        return self

    def status_of(self, stage: str) -> str | None:
        return next((status for word, status in self.map.items() if label_of(word) == label_of(stage)), None)


class Actuator(Section):
    """What to send for one action, beside the command on the agent's own topic."""

    topic: Topic | None = None
    payload: Any = None
    repeat: bool = False
    """The device's message is safe to send more than once."""
    webhook: Url | None = Field(default=None, repr=False)
    webhook_file: str | None = None
    method: Literal["POST", "PUT", "PATCH"] = "POST"
    body: dict[str, Any] | list[Any] | None = None
    header: str = Field(default="Authorization", pattern=r"^[A-Za-z0-9_-]+$")
    secret_file: str | None = None
    timeout: Duration = 10.0
    ticket: FieldPath = ()
    follow: Follow | None = None
    repost: bool = True
    """A post whose answer was lost is sent again, though it may have made a ticket."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.topic is None) != (self.payload is None):
            raise InputError("topic and payload go together")
        if self.webhook and self.webhook_file:
            raise InputError("webhook and webhook_file cannot go together")
        if not (self.topic or self.has_webhook):
            raise InputError("expected a topic and payload, or a webhook")
        for key in _KEYS_OF_A_WEBHOOK:
            if key in self.model_fields_set and not self.has_webhook:
                raise InputError(f"{key} needs a webhook")
        if self.follow and not self.ticket:
            raise InputError("follow needs ticket: the field of the answer that holds the ticket's number")
        for name in (name for text in _texts_in(self.body) for name in _PLACEHOLDER.findall(text)):
            if name not in VALUES:
                raise InputError(f"body: {{{name}}} is not filled in; {suggest(name, VALUES)}")
        try:
            json.dumps(self.body, allow_nan=False, default=str)
        except ValueError:
            raise InputError("body: JSON has no nan or inf") from None
        return self

    @property
    def has_webhook(self) -> bool:
        return bool(self.webhook or self.webhook_file)

    @property
    def needs_ticket(self) -> bool:
        return any("{ticket}" in text for text in (self.webhook or "", *_texts_in(self.body)))

    def device_message(self, command: Mapping[str, Any]) -> Message:
        values = {**command, "name": command["asset"]}
        template = self.payload if isinstance(self.payload, str) else json.dumps(self.payload, default=str)
        payload = re.sub(r"\{(name|id|action|to|rate)\}", lambda key: str(values.get(key[1], "")), template)
        return Message(fill(self.topic or "", command["asset"]), payload.encode(), qos=1)


def fill_url(template: str, values: Mapping[str, str]) -> str:
    """Fill an address's placeholders. It takes one pass, so that braces within a value stay text."""
    return _PLACEHOLDER.sub(lambda key: quote(values[key[1]], safe="") if key[1] in values else key[0], template)


def fill_body(template: object, values: Mapping[str, str]) -> object:
    """Fill a body's placeholders. Only strings are filled, so no value can change the shape of the JSON."""
    if isinstance(template, dict):
        return {key: fill_body(item, values) for key, item in template.items()}
    if isinstance(template, list):
        return [fill_body(item, values) for item in template]
    if template is None or isinstance(template, int | float):
        return template
    return _PLACEHOLDER.sub(lambda key: values.get(key[1], key[0]), str(template))


def _texts_in(node: object) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _texts_in(child)
