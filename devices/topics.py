"""MQTT messages, topic rules, and a fast index of topic filters."""

import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Generic, NamedTuple, TypeVar

from pydantic import AfterValidator

from policytables.errors import InputError, quote

T = TypeVar("T")


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 0
    retained: bool = False
    packet: int = 0
    """The number by which to ack it."""


# Brokers drop a client that uses a control character in a topic.
_CONTROL = r"\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff"


def check_name(name: str) -> str:
    if not re.fullmatch(rf'[^/+#"\\{{}}{_CONTROL}]{{1,100}}', name) or name != name.strip():
        raise InputError(f'found {quote(name)}; expected 1 to 100 characters, with none of / + # " \\ {{ }}')
    return name


def check_filter(topic: str) -> str:
    levels = topic.split("/")
    if not 0 < len(topic) <= 1000 or re.search(f"[{_CONTROL}]", topic) or topic != topic.strip():
        raise InputError(f"found {quote(topic)}; expected an MQTT topic, with no space at either end")
    if any(level not in ("+", "#") and re.search("[+#]", level) for level in levels) or "#" in levels[:-1]:
        raise InputError(f"found {quote(topic)}; + must be a whole level, and # the whole last level")
    if unknown := re.search(r"\{(?!name\})\w*\}", topic):
        raise InputError(f"found {quote(unknown[0])} in the topic; only {{name}} is filled in")
    return topic


def _topic(topic: str) -> str:
    if re.search("[+#]", check_filter(topic)):
        raise InputError(f"found {quote(topic)}; a topic to publish on cannot hold + or #")
    return topic


Name = Annotated[str, AfterValidator(check_name)]
"""Safe as one level of a topic, inside a JSON string, and as a metric's label."""
Filter = Annotated[str, AfterValidator(check_filter)]
Topic = Annotated[str, AfterValidator(_topic)]


def fill(template: str, name: str) -> str:
    return template.replace("{name}", name)


class _Node(Generic[T]):
    __slots__ = ("children", "items")

    def __init__(self) -> None:
        self.children: dict[str, _Node[T]] = {}
        self.items: list[T] = []


class TopicIndex(Generic[T]):
    """Items by topic filter: a dict for plain topics, and a trie for those with wildcards."""

    def __init__(self) -> None:
        self._plain: dict[str, list[T]] = {}
        self._root: _Node[T] = _Node()

    def add(self, topic_filter: str, item: T) -> None:
        if "+" not in topic_filter and "#" not in topic_filter:
            self._plain.setdefault(topic_filter, []).append(item)
            return
        node = self._root
        for level in topic_filter.split("/"):
            node = node.children.setdefault(level, _Node())
        node.items.append(item)

    def match(self, topic: str) -> Sequence[T]:
        """The items whose filters match. Given a filter, it finds those that cover it."""
        if not self._root.children:
            return self._plain.get(topic, ())
        found = list(self._plain.get(topic, ()))
        nodes = [self._root]
        for depth, level in enumerate(topic.split("/")):
            # In MQTT, a wildcard does not match the start of a topic such as $SYS.
            wildcards_match = depth > 0 or not level.startswith("$")
            following = []
            for node in nodes:
                children = node.children
                if wildcards_match and "#" in children:
                    found += children["#"].items
                if level in children and level not in ("+", "#"):
                    following.append(children[level])
                if wildcards_match and "+" in children and level != "#":
                    following.append(children["+"])
            if not following:
                return found
            nodes = following
        for node in nodes:
            found += node.items
            if "#" in node.children:
                found += node.children["#"].items
        return found


def fewest_filters(filters: Iterable[str]) -> list[str]:
    """The filters that no other covers, because a broker may deliver a message once for each."""
    index: TopicIndex[str] = TopicIndex()
    unique = list(dict.fromkeys(filters))
    for topic_filter in unique:
        index.add(topic_filter, topic_filter)
    return [each for each in unique if all(other == each for other in index.match(each))]
