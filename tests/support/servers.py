"""Real brokers, real agents and a real MQTT client, all on loopback."""

import contextlib
import json
import os
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from pathlib import Path

import paho.mqtt.client as paho
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support import models

WEARWATCH = [sys.executable, "-m", "wearwatch"]
_ports = count()


TOOLS = Path(__file__).parents[2] / "build/tools/bin"
"""Where `.ci/run` puts the programs that Debian lacks."""


def need(program):
    """Skips where a program is missing, except in CI, where nothing may be skipped for that."""
    found = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin:{TOOLS}")
    if not found and os.environ.get("WEARWATCH_NO_SKIPS"):
        pytest.fail(f"{program} is not installed")
    return found or pytest.skip(f"{program} is not installed")


def free_port():
    """Below the ephemeral range, so that no outgoing connection takes it while its server is down."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    while True:
        port = 20_000 + (os.getpid() % 20 * 50 + next(_ports)) % 1000 + worker % 12 * 1000
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def eventually(check, timeout=20.0):
    deadline = time.monotonic() + timeout
    while not (result := check()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def listening(port):
    with socket.socket() as sock:
        return sock.connect_ex(("127.0.0.1", port)) == 0


def get(port, path):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://127.0.0.1:{port}{path}"
        ) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
    except OSError:
        return None, ""


def wearwatch(*arguments, **options):
    return subprocess.run([*WEARWATCH, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)


class Process:
    def __init__(self, command, log_file, env=None):
        self.command, self.log_file, self.env, self.process = command, log_file, env or {}, None

    def start(self):
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, env=os.environ | self.env)
        return self

    def stop(self, how=signal.SIGTERM):
        if self.process is None:
            return None
        self.process.send_signal(how)
        return self.process.wait(20)

    def kill(self):
        return self.stop(signal.SIGKILL)

    @property
    def log(self):
        return self.log_file.read_text()


class Mosquitto(Process):
    def __init__(self, folder, extra="", anonymous=True, port=None):
        self.port, self.folder = port or free_port(), folder
        folder.mkdir(exist_ok=True)
        (folder / "mosquitto.conf").write_text(
            f"user root\npersistence true\npersistence_location {folder}/\nset_tcp_nodelay true\n"
            f"max_queued_messages 100000\nallow_anonymous {str(anonymous).lower()}\n"
            f"listener {self.port} 127.0.0.1\n{extra}"
        )
        super().__init__([need("mosquitto"), "-c", folder / "mosquitto.conf"], folder / "log")

    def start(self):
        super().start()
        eventually(lambda: listening(self.port) or self.process.poll() is not None)
        assert self.process.poll() is None, self.log
        return self

    def forget(self):
        (self.folder / "mosquitto.db").unlink()


class Agent(Process):
    """`assets` is TOML. A table named after an example is compiled for it."""

    def __init__(self, folder, broker_port, assets, name="s", mqtt="", top="", scheme="mqtt", env=None):
        folder.mkdir(exist_ok=True)
        self.port, self.folder, self.site = free_port(), folder, folder / "site.toml"
        self.head = f'name = "{name}"\nlisten = "127.0.0.1:{self.port}"\n{top}\n'
        self.head += f'[mqtt]\nurl = "{scheme}://127.0.0.1:{broker_port}"\n{mqtt}\n'
        self.write(assets)
        super().__init__([*WEARWATCH, "run", self.site], folder / "log", env)

    def write(self, assets):
        self.site.write_text(self.head + assets)
        for example in models.EXAMPLES.glob("*.toml"):
            if f'"{example.stem}"' in assets:
                models.table(example.stem).save(self.folder / example.stem)

    def ready(self, timeout=20.0):
        eventually(lambda: get(self.port, "/readyz")[0] == 200 or self.process.poll() is not None, timeout)
        assert self.process.poll() is None, self.log
        return self

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def metric(self, name, **labels):
        for family in text_string_to_metric_families(get(self.port, "/metrics")[1]):
            for sample in family.samples:
                if sample.name == f"wearwatch_{name}" and labels.items() <= sample.labels.items():
                    return sample.value
        return None

    def assets(self):
        return {asset["name"]: asset for asset in json.loads(get(self.port, "/api/assets")[1])["assets"]}

    def reaches(self, asset="a", **state):
        eventually(lambda: state.items() <= self.assets()[asset]["state"].items())


def asset(table, settings, name="a"):
    return f'[[asset]]\nname = "{name}"\ntable = "{table}"\n{settings}\n'


class Client:
    """Hears everything, and reconnects by itself."""

    def __init__(self, port, username=None, password=None, tls=None, session=None, hears="#"):
        self.heard, self.connected = [], threading.Event()
        self.paho = paho.Client(paho.CallbackAPIVersion.VERSION2, client_id=session or "", clean_session=not session)
        if username:
            self.paho.username_pw_set(username, password)
        if tls:
            self.paho.tls_set_context(tls)
        self.paho.reconnect_delay_set(0.05, 0.2)
        self.paho.on_connect = lambda client, *_: client.subscribe(hears, qos=1)
        self.paho.on_subscribe = lambda *_: self.connected.set()
        self.paho.on_disconnect = lambda *_: self.connected.clear()
        self.paho.on_message = lambda _, __, message: self.heard.append((message.topic, message.payload))
        self.paho.connect("127.0.0.1", port)
        self.paho.loop_start()
        assert self.connected.wait(10)

    def say(self, topic, *payloads, qos=1, retain=False):
        for payload in payloads:
            assert self.connected.wait(10)
            text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
            self.paho.publish(topic, text, qos, retain).wait_for_publish(10)

    def on(self, topic):
        return [payload.decode() for heard, payload in list(self.heard) if heard == topic]

    def sends(self, asset="a", site="s"):
        return [json.loads(payload) for payload in self.on(f"wearwatch/{site}/{asset}/command")]

    def ids(self, asset="a", site="s"):
        return list(dict.fromkeys(command["id"] for command in self.sends(asset, site)))

    def ack(self, status):
        self.say("wearwatch/s/a/ack", {"id": self.ids()[-1], "status": status})

    def stop(self):
        self.paho.disconnect()
        self.paho.loop_stop()


class Endpoint:
    """A webhook's receiver. Each answer is a status, headers and perhaps JSON, or an event to hang on."""

    def __init__(self, *answers, certificate=None):
        """The last answer repeats. A GET is answered with `refusal`, or else `document`."""
        self.requests = requests = []
        self.refusal = None
        self.document, self.gets, endpoint = {}, [], self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                answer = answers[min(len(requests), len(answers) - 1)]
                requests.append({"path": self.path, "headers": self.headers, "body": body, "at": time.monotonic()})
                if isinstance(answer, threading.Event):
                    answer.wait(60)
                    return
                self.answer(*answer)

            def do_GET(self):
                endpoint.gets.append({"path": self.path, "headers": self.headers})
                self.answer(*(endpoint.refusal or (200, {}, endpoint.document)))

            def answer(self, status, headers, document=None):
                self.send_response(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(json.dumps(document).encode() if document is not None else b"")

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if certificate:
            context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            certificate.configure_cert(context)
            self.server.socket = context.wrap_socket(self.server.socket, server_side=True)
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=(0.05,), daemon=True).start()

    def stop(self):
        self.server.shutdown()
        self.server.server_close()


class Cable:
    """A TCP link that can be slow, be cut, or go silent as a half-open one does."""

    def __init__(self, target_port, bytes_a_second=float("inf")):
        self.bytes_a_second = bytes_a_second
        self.port, self.silent, self.cut, self._sockets = free_port(), False, False, []
        self._server = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self._accept, args=(target_port,), daemon=True).start()

    def _accept(self, target_port):
        with contextlib.suppress(OSError):
            while near := self._server.accept()[0]:
                if self.cut:
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", target_port))
                self._sockets += [near, far]
                for sock in (near, far):
                    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self.carry_up, args=(near, far), daemon=True).start()
                threading.Thread(target=self._carry, args=(far, near), daemon=True).start()

    def carry_up(self, source, sink):
        self._carry(source, sink)

    def _carry(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(1000):
                time.sleep(len(data) / self.bytes_a_second)
                if not self.silent:
                    sink.sendall(data)
            if not self.silent:
                sink.shutdown(socket.SHUT_RDWR)

    def sever(self):
        self.cut = True
        for sock in self._sockets:
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
            sock.close()

    def stop(self):
        self.sever()
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()


def children_of(pid):
    return [int(child) for path in Path(f"/proc/{pid}/task").glob("*/children") for child in path.read_text().split()]
