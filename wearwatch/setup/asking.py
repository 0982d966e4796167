"""Settles what an export leaves open. At a terminal it asks. Otherwise it names all the missing flags at once."""

import math
import shlex
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar, cast

import click

from policytables.errors import Doubt, InputError, Question, quote
from wearwatch.analysis.reading import ReadingOptions, to_options
from wearwatch.history_options import spell_flags

Keywords = dict[str, Any]
"""How to read an export, as `wearwatch.fit` takes it."""
Result = TypeVar("Result")

COST_REMINDER = "A failure's cost should hold the lost production too, which an export leaves out."
_MOST_ROUNDS = 20


class Costs(NamedTuple):
    planned: float
    failure: float


def parse_costs(text: str) -> Costs:
    try:
        costs = Costs(*map(float, text.split(",")))
    except (ValueError, TypeError):
        costs = Costs(math.nan, math.nan)
    if not (0 < costs.planned < 1e15 and 0 <= costs.failure < 1e15):
        raise InputError(f"found {quote(text)}; expected the costs of planned work and of a failure, such as 800,4000")
    return costs


def merged(keywords: Mapping[str, Any], more: Mapping[str, Any]) -> Keywords:
    """The keywords with some more, which hold where the two differ."""
    together = dict(keywords)
    for name, value in more.items():
        together[name] = {**keywords.get(name, {}), **value} if isinstance(value, Mapping) else value
    return together


def as_flags(keywords: Mapping[str, Any]) -> str:
    return shlex.join(spell_flags(to_options(cast(ReadingOptions, keywords))))


class Interview:
    def __init__(self, is_at_a_terminal: bool) -> None:
        self._is_at_a_terminal = is_at_a_terminal
        self._missing: list[str] = []
        self._likeliest: Keywords = {}

    def settle(self, read: Callable[[Keywords], Result], keywords: Keywords) -> tuple[Result, Keywords]:
        """Read until nothing is in doubt. With no terminal the likeliest answers stand in, to find the next doubt."""
        for _ in range(_MOST_ROUNDS):
            try:
                return read(keywords), keywords
            except InputError as error:
                before = keywords
                for question in error.questions if isinstance(error, Doubt) else ():
                    keywords = merged(keywords, self._answer(question))
                if keywords == before:
                    self.stop_if_flags_are_missing(then=str(error))
                    raise
        raise InputError("the export still cannot be read; `wearwatch fit age` says why")

    def _answer(self, question: Question) -> Mapping[str, Any]:
        answers = list(question.answers.items())
        if not answers:
            return {}
        if not self._is_at_a_terminal:
            choices = "".join(f"\n    {as_flags(keywords):<28}  # {label}" for label, keywords in answers)
            self._missing.append(question.text + choices)
            self._likeliest = merged(self._likeliest, answers[0][1])
            return answers[0][1]
        click.echo(f"\n{question.text}", err=True)
        for number, (label, _) in enumerate(answers, 1):
            click.echo(f"  {number}. {label}", err=True)
        number = click.prompt("Choose", default=1, type=click.IntRange(1, len(answers)), err=True)
        chosen: Mapping[str, Any] = answers[number - 1][1]
        return {**chosen, "parts": _ask_for_words(chosen["parts"])} if "parts" in chosen else chosen

    def costs_of(self, part: str, hint: str, likeliest: Costs | None) -> Costs | None:
        """None where nobody can be asked."""
        if not self._is_at_a_terminal:
            return None
        click.echo(f"\nWhat do planned work and a failure cost, for {quote(part)}? {hint}".rstrip(), err=True)
        click.echo(COST_REMINDER, err=True)
        default = likeliest and f"{likeliest.planned:.12g},{likeliest.failure:.12g}"
        while True:
            try:
                return parse_costs(click.prompt("PLANNED,FAILURE", default=default, err=True))
            except InputError as error:
                click.echo(error, err=True)

    def lacks(self, what: str) -> None:
        self._missing.append(what)

    def stop_if_flags_are_missing(self, then: str = "") -> None:
        if not self._missing:
            return
        head = "setup needs more flags. Add one for each question; the likeliest is first. At a terminal it would ask."
        paragraphs = [head, *self._missing]
        if self._likeliest:
            paragraphs.append(f"The likeliest answers together, for you to check:\n    {as_flags(self._likeliest)}")
        if then:
            paragraphs.append(f"With those: {then}")
        raise InputError("\n\n".join(paragraphs))


def _ask_for_words(suggested: Mapping[str, list[str]]) -> dict[str, list[str]]:
    click.echo("List the parts. Join other words for the same part with +, as in: seal+gland, bearing+brg", err=True)
    while True:
        typed = click.prompt("Parts", default=", ".join(suggested), err=True)
        parts = [[word.strip() for word in part.split("+") if word.strip()] for part in typed.split(",")]
        if any(parts):
            return {words[0]: words for words in parts if words}
