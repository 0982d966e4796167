"""A link between the agent and its broker that reads what the agent sends, and can lose it."""

import contextlib
import socket

from tests.support.servers import Cable

PUBLISH, PUBACK, SUBSCRIBE = 3, 4, 8
_QOS_BITS = 0b110


def _packets(sock):
    """Each packet's type, its body, and the whole of it."""
    with sock.makefile("rb") as stream:
        while head := stream.read(1):
            size = 0
            for place in range(4):
                head += stream.read(1)
                size |= (head[-1] & 127) << 7 * place
                if head[-1] < 128:
                    break
            body = stream.read(size)
            yield head[0] >> 4, body, head + body


class Relay(Cable):
    def __init__(self, target_port):
        self.sent = []
        """The type and body of each packet that the agent has sent."""
        self.swallows = False
        self.unanswered = 0
        """How many publications at QoS 1 it has swallowed."""
        self.acks_before_cut = None
        super().__init__(target_port)

    def carry_up(self, source, sink):
        with contextlib.suppress(OSError):
            for kind, body, packet in _packets(source):
                self.sent.append((kind, body))
                if kind == PUBACK and self.acks_before_cut is not None:
                    self.acks_before_cut -= 1
                    if self.acks_before_cut < 0:
                        self.acks_before_cut = None
                        self.sever()
                if not self.swallows:
                    sink.sendall(packet)
                elif kind == PUBLISH and packet[0] & _QOS_BITS:
                    self.unanswered += 1
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def filters_subscribed(self):
        """The filters in each SUBSCRIBE of MQTT 3.1.1."""
        packets = []
        for body in (body[2:] for kind, body in self.sent if kind == SUBSCRIBE):
            packets.append([])
            while body:
                end = 2 + int.from_bytes(body[:2])
                packets[-1].append(body[2:end].decode())
                body = body[end + 1 :]
        return packets
