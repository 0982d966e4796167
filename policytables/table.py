"""The table file: a policy, with all that an agent needs to act on it. See docs/table.md."""

import hashlib
import json
import os
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from policytables.errors import InputError, about
from policytables.files import MIB, read_text, write_atomically
from policytables.index import IndexRule
from policytables.policy import Condition, Decision, Policy, Variable
from policytables.weibull import Weibull

FORMAT = 3
MAX_BYTES = 16 * MIB


@dataclass(frozen=True)
class Failures:
    """What a failure looks like, and how often the model expects one."""

    variable: str
    at: int | None
    """The variable's value on failure, or None if each step down is a failure."""
    by: str
    rates: tuple[float, ...]
    """Failures a step of time, for each value of `by`."""
    growth: float = 1.0
    """Past the end of `rates`, each rate is this many times the one before."""
    needs: Condition | None = None


@dataclass(frozen=True)
class Conduct:
    """How to act on a policy."""

    failures: Failures
    step: float | None
    """Seconds in the model's step of time: its inspection period, or else its time unit."""
    inspected: bool = False
    """Preventive work is decided at inspections, not on each change."""
    revocable: bool = False
    """Work is called off when the state no longer calls for it."""
    failure_is_reported: bool = False
    """No reading means that the unit has failed. Only a `down` sensor can say so."""
    index: IndexRule | None = None
    """How the variable is worked out from the readings of many channels, where it is."""
    life: Weibull | None = None
    """Where it is given, the main variable is the unit's age, which the agent keeps."""


_SINCE_FORMAT_2 = ("failure_is_reported", "index")


@dataclass(frozen=True)
class Table:
    kind: str
    model: dict[str, Any]
    policy: Policy
    conduct: Conduct
    result: dict[str, Any]

    def decide(self, **state: float) -> Decision:
        """The decision in a state, such as `decide(queue=5, working=2)`."""
        return self.policy.decide(state)

    @cached_property
    def id(self) -> str:
        """The start of the checksum, as commands and metrics quote it."""
        return _checksum(self._content())[:12]

    def _content(self) -> dict[str, Any]:
        """A table is written in the earliest format that can hold it, and so keeps its id."""
        content = asdict(self)
        conduct = content["conduct"]
        if self.conduct.life:
            return {"format": 3, **content}
        del conduct["life"]
        for variable in content["policy"]["variables"]:
            del variable["whole"], variable["optional"]
        if any(conduct[key] for key in _SINCE_FORMAT_2):
            return {"format": 2, **content}
        content["conduct"] = {key: value for key, value in conduct.items() if key not in _SINCE_FORMAT_2}
        return {"format": 1, **content}

    def to_bytes(self) -> bytes:
        content = self._content()
        content["checksum"] = _checksum(content)
        encode = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False).encode
        lines = (f"{encode(key)}:{encode(value)}" for key, value in content.items())
        return ("{" + ",\n".join(lines) + "}\n").encode()

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(Path(path), self.to_bytes())


def _checksum(content: dict[str, Any]) -> str:
    # Of the content, not the bytes, so that new line endings or indentation are no damage.
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def load_table(path: str | os.PathLike[str]) -> Table:
    with about(path):
        text = read_text(Path(path), MAX_BYTES)
        try:
            content = json.loads(text)
            version = content["format"]
            checksum = content.pop("checksum", None)
        except (ValueError, TypeError, KeyError, RecursionError):
            raise InputError("is damaged, or is not a table; make one with `wearwatch compile MODEL`") from None
        if type(version) is int and not 1 <= version <= FORMAT:
            raise InputError(f"has table format {version}, and this wearwatch reads up to {FORMAT}; upgrade wearwatch")
        if checksum != _checksum(content):
            raise InputError("is damaged: its checksum does not match; compile its model again")
        try:
            return Table(
                content["kind"],
                content["model"],
                _policy(**content["policy"]),
                _conduct(**content["conduct"]),
                content["result"],
            )
        except (ValueError, TypeError, KeyError):
            raise InputError("is damaged: its rules are incomplete; compile its model again") from None


def _policy(variables: Any, decisions: Any, along: str, rows: Any, thresholds: Any) -> Policy:
    policy = Policy(
        tuple(Variable(**variable) for variable in variables),
        tuple(Decision.from_dict(decision) for decision in decisions),
        along,
        tuple(tuple((start, choice) for start, choice in runs) for runs in rows),
        tuple(thresholds),
    )
    for runs, _, _ in zip(policy.rows, policy.row_states(), policy.thresholds, strict=True):
        starts = [start for start, _ in runs]
        if starts[:1] != [0] or starts != sorted(set(starts)) or not all(0 <= c < len(decisions) for _, c in runs):
            raise ValueError(runs)
    return policy


def _conduct(failures: Any, index: Any = None, life: Any = None, **rest: Any) -> Conduct:
    needs = Condition(**failures["needs"]) if failures["needs"] else None
    failures = Failures(**{**failures, "rates": tuple(failures["rates"]), "needs": needs})
    return Conduct(failures, index=index and IndexRule.from_dict(index), life=life and Weibull(**life), **rest)
