"""Just enough MQTT 3.1.1 to make load. A client library would be slower than what it measures."""

import select
import socket
import struct
import time
from itertools import cycle

_ids = cycle(range(1, 65536))


def _packet(kind, body):
    size, length = len(body), b""
    while size > 127:
        size, length = size >> 7, length + bytes([size & 127 | 128])
    return bytes([kind]) + length + bytes([size]) + body


def _text(text):
    return struct.pack("!H", len(text)) + text.encode()


def publish(topic, payload, qos=0):
    return _packet(
        0x30 | qos << 1,
        _text(topic)
        + struct.pack("!H", next(_ids)) * qos
        + (payload if isinstance(payload, bytes) else payload.encode()),
    )


class Wire:
    def __init__(self, port, topic_filter=None):
        self.socket = socket.create_connection(("127.0.0.1", port))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.sendall(_packet(0x10, _text("MQTT") + b"\x04\x02\0\0" + _text("")))
        assert self.hear(5) == b"\x20\x02\0\0"
        if topic_filter:
            self.socket.sendall(_packet(0x82, b"\0\1" + _text(topic_filter) + b"\0"))
            assert self.hear(5).startswith(b"\x90")

    def hear(self, timeout):
        return self.socket.recv(1 << 20) if select.select([self.socket], [], [], max(timeout, 0))[0] else b""

    def burst(self, packets):
        for start in range(0, len(packets), 500):
            self.socket.sendall(b"".join(packets[start : start + 500]))
            self.hear(0)

    def steadily(self, packets, a_second):
        due = time.perf_counter()
        for packet in packets:
            self.socket.sendall(packet)
            self.hear(0)
            due += 1 / a_second
            time.sleep(max(0.0, due - time.perf_counter()))

    def stop(self):
        self.socket.close()
