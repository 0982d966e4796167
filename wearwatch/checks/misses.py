"""Says why a message means nothing to any sensor, for `probe`."""

import difflib

from agent.core.core import Core
from agent.core.inbox.routes import Route
from devices.payload import ABSENT, Rejected
from devices.topics import Message
from policytables.errors import quote
from wearwatch.checks.meanings import sensor_topics

_MOST_RECORDS_QUOTED = 20


def why_no_sensor_reads(message: Message, core: Core) -> str:
    if core.routing.sparkplug and core.routing.sparkplug.is_for(message.topic):
        return (
            "The message names no metric that a sensor reads. One that uses aliases needs its birth, "
            "so try `wearwatch check --live`."
        )
    if routes := core.routing.routes.on(message.topic):
        return f"The topic matches, but {_why_no_record_fits(message, routes[0])}."
    nearest = difflib.get_close_matches(message.topic, sensor_topics(core), n=3, cutoff=0.5)
    hint = f"The nearest topics are {', '.join(nearest)}" if nearest else f"One listens on {core.subscriptions[-1]}"
    return f"No sensor listens on {quote(message.topic, 200)}. {hint}. Letter case matters."


def _why_no_record_fits(message: Message, route: Route) -> str:
    try:
        records = route.location.framing.records(message.payload)
    except Rejected as rejection:
        return str(rejection)
    if not records:
        return "the message holds no record"
    differences = []
    for path, wanted in route.location.where:
        labels = dict.fromkeys(_spell_label(record.label(path)) for record in records[:_MOST_RECORDS_QUOTED])
        differences.append(f"{'.'.join(map(str, path))} to be {quote(wanted)}, and it is {' or '.join(labels)}")
    return f"`where` does not. {route.asset.name} needs {'; '.join(differences)}"


def _spell_label(label: object) -> str:
    return "absent" if label is ABSENT else quote(label)
