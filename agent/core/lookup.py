"""Looking up a state that may be known only in part."""

from collections.abc import Mapping

from agent.site.profile import Profile
from devices.commands import State
from policytables.policy import Decision, Span

ANY_LENGTH: Span = (0, 2**53)


def decide(profile: Profile, spans: Mapping[str, Span]) -> Decision | None:
    """The decision that every state within the spans shares. An unknown queue may be of any length."""
    policy = profile.table.policy
    if profile.queue and profile.queue not in spans:
        spans = {**spans, profile.queue: ANY_LENGTH}
    if len(spans) < len(policy.variables):
        return None
    return policy.decide_for_all(spans)


def decide_at_ends(profile: Profile, spans: Mapping[str, Span]) -> list[Decision | None]:
    """The decisions at the low end and at the high end of the main variable's span."""
    along = profile.table.policy.along
    return [decide(profile, {**spans, along: (end, end)}) for end in spans[along]]


def has_failed(profile: Profile, spans: Mapping[str, Span]) -> bool:
    """Whether the unit has failed. A group has when none of its servers works."""
    failures = profile.table.conduct.failures
    failed_at = failures.at or 0
    return spans.get(failures.variable) == (failed_at, failed_at)


def state_of(profile: Profile, spans: Mapping[str, Span]) -> State:
    """The spans as commands and the journal show them."""
    state: State = {}
    for variable in profile.table.policy.variables:
        span = spans.get(variable.name)
        state[variable.name] = None if span is None else span[0] if span[0] == span[1] else list(span)
    return state


def spans_of(profile: Profile, state: State) -> dict[str, Span]:
    """The reverse. A value that the table does not have, because it was recompiled since, is left out."""
    spans: dict[str, Span] = {}
    for variable in profile.table.policy.variables:
        value = state.get(variable.name)
        if value is not None:
            low, high = value if isinstance(value, list) else (value, value)
            if variable.holds(high):
                spans[variable.name] = (low, high)
    return spans
