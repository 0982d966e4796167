"""A mail server on loopback that keeps what it gets."""

import email
import email.policy

from aiosmtpd.controller import Controller

from tests.support.servers import free_port


class MailServer:
    def __init__(self):
        self.port, self.messages = free_port(), []
        self._controller = Controller(self, hostname="127.0.0.1", port=self.port, ready_timeout=30)
        self._controller.start()

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody@"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def stop(self):
        self._controller.stop()
