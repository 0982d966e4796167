"""The agent, through a real Mosquitto."""

import json
import multiprocessing
import statistics
import threading
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count, cycle
from random import Random

import trustme

from benchmarks.measure import Figure, bytes_written, cpu_seconds, peak_mib, resident_mib, settle
from benchmarks.peers import GoExporter, PythonExporter
from tests.support.servers import Agent, Mosquitto, eventually, free_port, get
from tests.support.wire import Wire, publish

BURST = 50_000
_TOPIC = 'topic = "plant/{name}"\nfield = "value"\n'
# A wear reading wobbles within its band. A queue changes with every message, so each one is looked up in the table.
SITES = {
    "wear": f'table = "wear-tijms"\n[asset.sensor.wear]\n{_TOPIC}bands = [2.8, 4.5, 7.1, 11]\nstale_after = "1h"',
    "queue": f'table = "group-liu"\nsensor.working.topic = "up"\n[asset.sensor.queue]\n{_TOPIC}stale_after = "1h"',
}
# With no stale_after, each change that comes at QoS 1 is written to disk.
SITES["kept queue"] = SITES["queue"].replace('stale_after = "1h"', "")
SITES_OF_THE_STORM = {"inspected": 'inspect_every = "40s"\n' + SITES["wear"]}
_HELLO = publish("plant/a0", '{"value": 1}')
_folders = count()


def readings(work, assets, total, qos):
    random = Random(1)
    values = (round(random.uniform(1, 2), 3) if "queue" not in work else n // assets % 5 for n in range(total))
    return [publish(f"plant/a{n % assets}", json.dumps({"value": value}), qos) for n, value in enumerate(values)]


class Ours(Agent):
    def __init__(self, folder, broker_port, work="wear", assets=100, ca_file=None, sites=SITES | SITES_OF_THE_STORM):
        names = json.dumps([f"a{number}" for number in range(assets)])
        section = f"[[asset]]\nnames = {names}\n{sites[work]}"
        tls = {"scheme": "mqtts", "mqtt": f'ca_file = "{ca_file}"'} if ca_file else {}
        super().__init__(folder / "site", broker_port, section, **tls)

    def heard(self):
        page = get(self.port, "/metrics")[1]
        return int(page.partition("\nwearwatch_messages_total ")[2].partition("\n")[0])


def _tls_listener(folder, port):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "broker.pem")
    return f"listener {port} 127.0.0.1\ncertfile {folder}/broker.pem\nkeyfile {folder}/broker.pem\n"


@contextmanager
def bench(folder, make, work="wear", assets=100, tls=False, hello=_HELLO):
    """A broker of its own, a consumer that has heard every asset once, and a publisher."""
    (folder := folder / str(next(_folders))).mkdir()
    with ExitStack() as stack:
        tls_port = free_port()
        broker = Mosquitto(folder / "broker", "persistence false\n" + _tls_listener(folder, tls_port)).start()
        stack.callback(broker.kill)
        consumer = make(folder, tls_port, ca_file=folder / "ca.pem") if tls else make(folder, broker.port)
        stack.callback(consumer.kill)
        started = time.perf_counter()
        consumer.start().ready()
        consumer.ready_in, consumer.pid = time.perf_counter() - started, consumer.process.pid
        stack.callback((wire := Wire(broker.port, "wearwatch/+/+/command")).stop)
        eventually(lambda: wire.burst([hello]) or consumer.heard())
        wire.burst([publish("up", "8"), *readings(work, assets, assets, 0)])
        time.sleep(assets / 1000 + 0.5)  # for the agent to publish each asset's state
        yield consumer, wire


def microseconds_each(consumer, send, packets):
    heard = consumer.heard()
    settle(consumer.pid)
    before = cpu_seconds(consumer.pid)
    send(packets)
    settle(consumer.pid)
    used = cpu_seconds(consumer.pid) - before
    assert consumer.heard() - heard == len(packets), "messages were lost, or are still on their way"
    return 1e6 * used / len(packets)


def in_bursts(consumer, wire, packets):
    return statistics.median(microseconds_each(consumer, wire.burst, packets) for _ in range(3))


def _compare_cpu(folder, peers, tls):
    consumers = {name: (make, "wear") for name, make in peers.items()}
    consumers |= {f"wearwatch, {work}": (partial(Ours, work=work), work) for work in SITES}
    for qos in (0, 1):
        bursts, steady = {}, {}
        for name, (make, work) in consumers.items():
            with bench(folder, make, work, tls=tls) as (consumer, wire):
                packets = readings(work, 100, BURST, qos)
                bursts[name] = in_bursts(consumer, wire, packets)
                yield Figure(f"QoS {qos}, {name}, in a burst", bursts[name], "us")
                if qos and work == "kept queue":
                    yield Figure("  commits for each burst", consumer.metric("store_commits_total") / 3, "")
                steady[name] = microseconds_each(consumer, partial(wire.steadily, a_second=1000), packets[:10_000])
                yield Figure("  at 1,000 a second", steady[name], "us")
                yield Figure("  peak memory", peak_mib(consumer.pid), "MiB")
        for label, times in (("burst", bursts), ("steady rate", steady)):
            slower = max(times["wearwatch, wear"], times["wearwatch, queue"])
            for peer in peers:
                target = 0.8 if (label, peer) == ("burst", "mqtt-exporter") else None
                yield Figure(f"QoS {qos}, our slower {label} / {peer}", slower / times[peer], "x", at_most=target)


def cpu(folder):
    """CPU time a message, 100 assets"""
    yield from _compare_cpu(folder, {"mqtt-exporter": PythonExporter, "prometheus-mqtt-exporter": GoExporter}, False)


def cpu_with_tls(folder):
    """the same, with TLS between the broker and the consumer"""
    yield from _compare_cpu(folder, {"mqtt-exporter": PythonExporter}, True)


def memory(folder):
    """five million messages, 100 assets, with a scrape for each 50,000"""
    with bench(folder, partial(Ours, work="queue"), "queue") as (agent, wire):
        bursts, sizes = [readings("queue", 100, BURST, qos) for qos in (0, 1)], []
        for number in range(100):
            microseconds_each(agent, wire.burst, bursts[number % 2])
            sizes.append(resident_mib(agent.pid))
        yield Figure("peak", peak_mib(agent.pid), "MiB", at_most=50)
        yield Figure("growth after the first 500,000", sizes[-1] - sizes[9], "MiB", at_most=1)


def _reactions(wire, assets, samples):
    """Milliseconds from a reading to its command, while other readings come at 1,000 a second."""
    others, times = cycle(readings("wear", assets, 10_000, 1)), []
    due = time.perf_counter()
    for sample in range(samples):
        topic, asked, answered = f"plant/a{sample % assets}", time.perf_counter(), None
        wire.socket.sendall(publish(topic, '{"value": 12}', 1))
        while not answered or due < asked + 0.02:
            if b"/command" in wire.hear(due - time.perf_counter()):
                answered = time.perf_counter()
                wire.socket.sendall(publish(topic, '{"value": 1}', 1))
            if time.perf_counter() >= due:
                due += 0.001
                # A good reading of this asset would take the failure back.
                wire.socket.sendall(next(packet for packet in others if topic.encode() not in packet))
            assert due < asked + 10, "no command came"
        times.append(1000 * (answered - asked))
    return sorted(times)


def latency(folder):
    """from publishing a reading to hearing its command, 1,000 orders among 1,000 messages a second"""
    with bench(folder, Ours) as (_, wire):
        times = _reactions(wire, 100, 1000)
    yield Figure("median", statistics.median(times), "ms")
    yield Figure("p99", times[990], "ms", at_most=25)


def _scrape_for_ever(port):
    while True:
        assert get(port, "/metrics")[0] == 200


def scale(folder):
    """10,000 assets"""
    for work in ("wear", "queue"):
        with bench(folder, partial(Ours, work=work), work) as (agent, wire):
            few = in_bursts(agent, wire, readings(work, 100, BURST, 0))
        with bench(folder, partial(Ours, work=work, assets=10_000), work, 10_000) as (agent, wire):
            yield Figure(f"{work}, ready in", agent.ready_in, "s", at_most=5)
            many = in_bursts(agent, wire, readings(work, 10_000, BURST, 0))
            yield Figure("  CPU a message in a burst", many, "us")
            yield Figure("  / that with 100 assets", many / few, "x", at_most=1.3)
            if work == "wear":
                (scraper := multiprocessing.Process(target=_scrape_for_ever, args=[agent.port], daemon=True)).start()
                slowest = _reactions(wire, 10_000, 500)[-1]
                assert scraper.is_alive()
                scraper.kill()
                yield Figure("  slowest of 500 commands, while scraped without pause", slowest, "ms", at_most=50)
            yield Figure("  peak memory", peak_mib(agent.pid), "MiB", at_most=150)


def _slowest_answer(port, stop, slowest):
    while not stop.is_set():
        asked = time.perf_counter()
        assert get(port, "/healthz")[0] == 200
        slowest.value = max(slowest.value, time.perf_counter() - asked)
        time.sleep(0.02)


def _hear_commands(wire, packets, total):
    """Seconds from sending the packets until so many commands have come."""
    started, heard, tail = time.perf_counter(), 0, b""
    threading.Thread(target=wire.socket.sendall, args=[b"".join(packets)]).start()
    while heard < total:
        data = tail + wire.hear(1)
        heard += data.count(b"/command")
        tail = data[-7:]
        assert time.perf_counter() < started + 90, f"only {heard} commands came"
    return time.perf_counter() - started


def storm(folder):
    """10,000 orders at one instant; the loop's hold is the slowest answer to /healthz meanwhile"""
    assets = 10_000
    worn = [publish(f"plant/a{number}", '{"value": 8}', 1) for number in range(assets)]
    long_queues = [publish(f"plant/a{number}", '{"value": 30}') for number in range(assets)]
    for label, work, before, cause in (
        ("a reading for each asset", "wear", [], worn),
        ("one message that is for all", "queue", long_queues, [publish("up", "2", 1)]),
        ("one inspection of all", "inspected", worn, []),
    ):
        with bench(folder, partial(Ours, work=work, assets=assets), work, assets) as (agent, wire):
            wire.burst(before)
            settle(agent.pid)
            assert agent.metric("command_open") == 0
            stop, slowest = multiprocessing.Event(), multiprocessing.Value("d")
            (asker := multiprocessing.Process(target=_slowest_answer, args=[agent.port, stop, slowest])).start()
            seconds = _hear_commands(wire, cause, assets)
            time.sleep(2)  # The broker's acks of the commands are part of the work.
            stop.set()
            asker.join()
            assert asker.exitcode == 0
            yield Figure(f"{label}: the loop's longest hold", 1000 * slowest.value, "ms", at_most=250)
            if cause:
                yield Figure("  until the last command", seconds, "s")
            yield Figure("  peak memory", peak_mib(agent.pid), "MiB", at_most=150)


def idle(folder):
    """100 assets, and no message for a minute"""
    with bench(folder, Ours) as (agent, _):
        used, written = cpu_seconds(agent.pid), bytes_written(agent.pid)
        assert written, "this file system does not count writes"
        time.sleep(60)
        yield Figure("CPU", (cpu_seconds(agent.pid) - used) / 0.6, "%", at_most=0.5)
        yield Figure("written to disk", bytes_written(agent.pid) - written, "bytes", at_most=0)
