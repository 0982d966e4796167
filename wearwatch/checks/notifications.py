"""Tries a site's [[notify]] sections, for `check`."""

import asyncio
from dataclasses import dataclass

from agent.outbound import notifier
from agent.outbound.links import Links
from agent.outbound.message_body import Passage
from agent.site import Site
from agent.site.secrets import Secrets
from agent.site.settings import Recipient
from policytables.errors import InputError


@dataclass(frozen=True)
class Trial:
    """How the trial message to one recipient went."""

    recipient: str
    problem: str | None


def _by_address(site: Site, secrets: Secrets) -> dict[str, Recipient]:
    return {secrets.address_of(recipient): recipient for recipient in site.settings.notify}


def check_addresses(site: Site, secrets: Secrets) -> None:
    """Refuse an address that no message could be sent to. Nothing is sent."""
    for address, recipient in _by_address(site, secrets).items():
        if problem := asyncio.run(notifier.check_address(address)):
            raise InputError(f"{site.path}: notify {recipient.label}: {problem}")


def send_trials(site: Site, secrets: Secrets) -> list[Trial]:
    if not site.settings.notify:
        raise InputError(f"--notify: {site.path} has no [[notify]] section; see docs/people.md")
    title = f"{site.settings.name}: a trial message from wearwatch"
    link = Links(site, None).for_trial()
    passages = [Passage("No work is needed. If this link opens on your phone, so will those of orders.", link)]
    return [
        Trial(recipient.label, asyncio.run(notifier.notify(address, title, passages, link)).problem)
        for address, recipient in _by_address(site, secrets).items()
    ]
