"""Makes each asset a device in Home Assistant, by its MQTT discovery."""

import re
import zlib
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from agent.core.asset.asset import Asset
from agent.core.context import Context
from agent.core.effects import Publish
from agent.core.outbox import Outbox
from agent.site import Site
from devices.commands import encode
from devices.topics import Message

_ASSETS_AT_A_TICK = 20
_BUTTONS = {"accept": "accepted", "done": "done"}


class HomeAssistant:
    def __init__(self, announced: Mapping[str, list[str]], context: Context, outbox: Outbox) -> None:
        self._announced = dict(announced)
        """For each asset, its retained topics. They are saved, so that an asset can be taken away after a restart."""
        self._context = context
        self._outbox = outbox
        self._prefix: str | None = None
        self._assets: Mapping[str, Asset] = {}
        self._to_announce: dict[str, None] = {}
        self._button_orders: dict[str, str] = {}
        self._has_removed = False

    def start(self, site: Site, assets: Mapping[str, Asset]) -> None:
        """Announce everything again at each connection, since the broker may have lost it."""
        settings = site.settings.home_assistant
        self._prefix = settings.prefix if settings else None
        self._assets = assets if settings else {}
        self._to_announce = dict.fromkeys([*self._assets, *self._announced])
        # What is about to be published is noted first, so that no crash can leave a topic unaccounted for.
        topics = {name: sorted({*self._announced.get(name, ()), *self._topics(name)}) for name in self._to_announce}
        if topics != self._announced:
            self._announced = self._outbox.changes.discovery = topics

    @property
    def has_work(self) -> bool:
        return bool(self._to_announce) or self._has_removed

    def tick(self) -> None:
        if self._has_removed and not self._to_announce:
            self._has_removed = False
            self._announced = {name: sorted(self._topics(name)) for name in self._assets}
            self._outbox.changes.discovery = self._announced
        for name in list(islice(self._to_announce, _ASSETS_AT_A_TICK)):
            del self._to_announce[name]
            entities = dict(self._entities(self._assets[name])) if name in self._assets else {}
            for topic in self._announced[name]:
                self._has_removed |= topic not in entities
                self._publish(topic, entities.get(topic))

    def follow(self, asset: Asset) -> None:
        """A button carries the id of the order that it is for, so that a late press cannot answer a later order."""
        if self._prefix and self._button_orders.get(asset.name, _order_id(asset)) != _order_id(asset):
            for topic, config in self._buttons(asset):
                self._publish(topic, config)

    def _publish(self, topic: str, config: dict[str, Any] | None) -> None:
        self._outbox.send(Publish(Message(topic, encode(config) if config else b"", qos=1, retained=True)))

    def _topics(self, name: str) -> list[str]:
        return [topic for topic, _ in self._entities(self._assets[name])] if name in self._assets else []

    def _entities(self, asset: Asset) -> Iterator[tuple[str, dict[str, Any]]]:
        def sensor(
            key: str, name: str, value: str, component: str = "sensor", **more: Any
        ) -> tuple[str, dict[str, Any]]:
            state = {"state_topic": self._context.topics.state(asset.name), "value_template": f"{{{{ {value} }}}}"}
            return self._entity(asset, component, key, {"name": name, **state, **more})

        for variable in asset.profile.table.policy.variables:
            value = f"value_json.state['{variable.name}']"
            exact = f"{value} if {value} is number else None"
            yield sensor(variable.name, variable.name.capitalize(), exact, state_class="measurement")
        yield sensor("decision", "Decision", "value_json.decision.action if value_json.decision else 'undecided'")
        yield sensor(
            "order",
            "Order",
            "value_json.command.status if value_json.command else 'no order'",
            json_attributes_topic=self._context.topics.state(asset.name),
            json_attributes_template="{{ (value_json.command or {}) | tojson }}",
        )
        yield sensor("alerts", "Alerts", "value_json.alerts | join(', ') or 'no alert'")
        yield sensor(
            "problem", "Problem", "'ON' if value_json.alerts else 'OFF'", "binary_sensor", device_class="problem"
        )
        if asset.tracker.foresees:
            step = asset.profile.step
            unit = (
                {"device_class": "duration", "unit_of_measurement": "h"} if step else {"unit_of_measurement": "steps"}
            )
            life = f"(value_json.remaining_life * {step / 3600 if step else 1:.6g}) | round(1)"
            yield sensor(
                "remaining_life", "Remaining life", f"{life} if value_json.remaining_life is number else None", **unit
            )
        if asset.profile.settings.mode == "act":
            yield from self._buttons(asset)

    def _buttons(self, asset: Asset) -> Iterator[tuple[str, dict[str, Any]]]:
        topics = self._context.topics
        self._button_orders[asset.name] = _order_id(asset)
        while_open = {
            "topic": topics.state(asset.name),
            "value_template": "{{ 'online' if value_json.command else 'offline' }}",
        }
        for key, status in _BUTTONS.items():
            config = {
                "name": key.capitalize(),
                "command_topic": topics.ack(asset.name),
                "payload_press": encode({"id": _order_id(asset), "status": status, "name": "Home Assistant"}).decode(),
                "qos": 1,
                "availability": [{"topic": topics.status}, while_open],
                "availability_mode": "all",
            }
            yield self._entity(asset, "button", key, config)

    def _entity(self, asset: Asset, component: str, key: str, config: dict[str, Any]) -> tuple[str, dict[str, Any]]:
        topics = self._context.topics
        # Discovery allows only a few signs in an id, so a checksum keeps "pump 1" and "pump.1" apart.
        plain = re.sub(r"[^A-Za-z0-9]+", "_", f"{topics.site}_{asset.name}")
        device_id = f"wearwatch_{plain}_{zlib.crc32(topics.state(asset.name).encode()):08x}"
        device = {
            "identifiers": [device_id],
            "name": asset.name,
            "manufacturer": "wearwatch",
            "model": asset.profile.table.kind,
        }
        common = {"unique_id": f"{device_id}_{key}", "device": device, "availability": [{"topic": topics.status}]}
        return f"{self._prefix}/{component}/{device_id}/{key}/config", common | config


def _order_id(asset: Asset) -> str:
    order = asset.orders.last
    return order.command["id"] if order and not order.advised else ""
