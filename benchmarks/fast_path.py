"""What the core's one fast path saves."""

import json
import time
from unittest import mock

from agent.core import events
from agent.core.asset.asset import Asset
from benchmarks.measure import Figure
from tests.support.rig import Rig

_NAMES = json.dumps([f"a{number}" for number in range(100)])
_SITE = f'names = {_NAMES}\nsensor.working.topic = "up"\nsensor.queue.topic = "{{name}}"'


def _never(*_):
    return False


def _microseconds_each():
    rig = Rig("group-liu", _SITE)
    rig.say("up", 8)
    messages = [rig.message(f"a{number % 100}", number // 100 % 5, qos=0) for number in range(5000)]
    times = []
    for _ in range(7):
        started = time.process_time()
        for message in messages:
            rig.handle(message)
        rig.tell(events.Tick())
        times.append(time.process_time() - started)
    return 1e6 * min(times) / len(messages)


def fast_path(_):
    """the core alone, for a queue that moves and calls for nothing"""
    yield Figure("with the fast path", _microseconds_each(), "us")
    with mock.patch.object(Asset, "_follow_quietly", _never):
        yield Figure("with a review of each message", _microseconds_each(), "us")
