"""Passwords, header secrets and certificates, read from the files that a site names."""

import importlib.util
import os
import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from agent.site import Site, resolve
from agent.site.settings import Recipient, check_notify_url
from devices.actuator import check_url
from policytables.errors import InputError, about
from policytables.files import MIB, read_text


@dataclass(frozen=True)
class Secrets:
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    headers: dict[str, str] = field(repr=False)
    """A webhook's header value, by its secret_file."""
    addresses: dict[str, str] = field(default_factory=dict, repr=False)
    """Of webhooks and of recipients, by the file that holds each."""
    crew_token: str | None = field(default=None, repr=False)

    def address_of(self, recipient: Recipient) -> str:
        return recipient.url or self.addresses.get(recipient.url_file or "", "")


def _locate(site: Site, name: str) -> Path:
    """A systemd credential of the same name stands in for the file, so one site file serves with and without."""
    path = resolve(site.path, name)
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    return Path(folder, path.name) if folder and Path(folder, path.name).exists() else path


def _read(site: Site, name: str) -> str:
    with about(path := _locate(site, name)):
        # Blank lines are dropped, but a password may begin or end with a space.
        lines = [line for line in read_text(path, MIB).split("\n") if line.strip()]
        if not lines:
            raise InputError("the file is empty; expected the secret, on one line")
        secret = "\n".join(lines)
        if not secret.isprintable() or "\ufffd" in secret:
            raise InputError("expected the secret alone, on one line, in UTF-8")
        return secret


def tls_context(ca_file: str | Path | None = None) -> ssl.SSLContext:
    """It checks the chain and the name, by the same rules on every version of Python."""
    context = ssl.create_default_context(cafile=ca_file)
    # From 3.13 on, Python would refuse an authority with no keyUsage, and Mosquitto's manual makes such a one.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def _tls(site: Site) -> ssl.SSLContext:
    broker = site.settings.broker
    ca, cert, key = (name and _locate(site, name) for name in (broker.ca_file, broker.cert_file, broker.key_file))
    try:
        context = tls_context(ca)
    except OSError as error:
        raise InputError(f"mqtt.ca_file: {ca} is not a readable PEM certificate: {error.strerror}") from None
    try:
        if cert:
            context.load_cert_chain(cert, key, password="")  # an encrypted key must fail, not prompt
    except OSError as error:
        raise InputError(f"mqtt.cert_file: {cert} and its key are not an unencrypted PEM pair: {error}") from None
    return context


def read_secrets(site: Site, *, webhooks: bool = True) -> Secrets:
    """With `webhooks=False`, only what is needed to reach the broker."""
    broker = site.settings.mqtt
    with about(site.path):
        password = _read(site, broker.password_file) if broker and broker.password_file else None
        tls = _tls(site) if broker and broker.tls else None
        if not webhooks:
            return Secrets(password, tls, {})
        profiles = {id(profile): profile for profile in site.assets.values()}.values()
        actions = [action for profile in profiles for action in profile.settings.action.values()]
        headers = {name: _header(site, name) for name in {action.secret_file for action in actions} if name}
        addresses = {name: _address(site, name, check_url) for name in {each.webhook_file for each in actions} if name}
        token = _header(site, site.settings.crew.token_file) if site.settings.crew else None
        return Secrets(password, tls, headers, addresses | _recipients(site), token)


def _header(site: Site, name: str) -> str:
    secret = _read(site, name).strip()
    if not secret.isascii():
        raise InputError(f"{name}: a header's value must be ASCII")
    return secret


def _address(site: Site, name: str, check: Callable[[str], str]) -> str:
    address = _read(site, name).strip()
    with about(name):
        return check(address)


def _recipients(site: Site) -> dict[str, str]:
    if site.settings.notify and importlib.util.find_spec("apprise") is None:
        raise InputError("notify needs the package apprise; install it beside wearwatch")
    files = {recipient.url_file for recipient in site.settings.notify}
    return {name: _address(site, name, check_notify_url) for name in files if name}
