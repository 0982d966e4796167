"""A policy in words, and figures for people to read."""

from collections.abc import Iterator
from itertools import groupby

from policytables.policy import CONTINUE, Decision, Policy, Runs


def spell_range(low: float, high: float | None) -> str:
    if high is None:
        return f"{low:,} or more"
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def stretches(policy: Policy, runs: Runs) -> Iterator[tuple[float, float | None, Decision]]:
    """Each run with its first and last value. A run of ages ends where the next one starts."""
    along = policy.variable(policy.along)
    gap = 1 if along.whole else 0
    ends = [*(start - gap for start, _ in runs[1:]), along.high]
    for (start, choice), end in zip(runs, ends, strict=True):
        yield start, end, policy.decisions[choice]


def like_rows(policy: Policy) -> Iterator[tuple[str, Runs]]:
    """Neighbouring rows that are the same, under one label such as "working 0 to 3"."""

    def key(pair: tuple[dict[str, int], Runs]) -> object:
        state, runs = pair
        all_but_the_last_variable = list(state.values())[:-1]
        return all_but_the_last_variable, runs

    for _, group in groupby(zip(policy.row_states(), policy.rows, strict=True), key):
        rows = list(group)
        first, runs = rows[0]
        last, _ = rows[-1]
        yield ", ".join(f"{name} {spell_range(first[name], last[name])}" for name in first), runs


def sentences(policy: Policy) -> Iterator[str]:
    for label, runs in like_rows(policy):
        if len(runs) == 1:
            text = f"always {policy.decisions[runs[0][1]]}"
        else:
            text = "; ".join(
                f"{decision} when {policy.along} is {spell_range(low, high)}"
                for low, high, decision in stretches(policy, runs)
                if decision != CONTINUE
            )
        yield f"With {label}, {text}." if label else f"{text.capitalize()}."


def has_single_thresholds(policy: Policy) -> bool:
    """Whether the decision changes at most once along each row."""
    return all(len(runs) <= 2 for runs in policy.rows)


def about_thresholds(policy: Policy) -> str:
    """One line that says how simple the rule is."""
    along = policy.along
    if not has_single_thresholds(policy):
        return f"It has no single threshold: the best action changes more than once as {along} rises."
    thresholds = [runs[1] for runs in policy.rows if len(runs) == 2]
    if not thresholds:
        return f"It needs no threshold: the best action does not depend on {along}."
    if len(thresholds) > 1:
        others = " and ".join(variable.name for variable in policy.across)
        return f"It has a single threshold of {along} for each value of {others}."
    ((start, choice),) = thresholds
    return f"It has a single threshold: {policy.decisions[choice]} when {along} is {spell_range(start, None)}."


def figure(value: object) -> str:
    """A value of a result, for people to read."""
    if isinstance(value, float):
        # Adding zero turns -0.0 into 0.0.
        return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value + 0.0:,.6g}"
    if isinstance(value, dict):
        return ", ".join(f"{key} {figure(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(figure, value)) + "]"
    return "never" if value is None else str(value)
