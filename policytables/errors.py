"""The errors that users see as one message, and helpers to word it."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and what would do."""


class Question(NamedTuple):
    """Something about a file that only its owner knows."""

    text: str
    answers: Mapping[str, Mapping[str, Any]]
    """Each answer in words, with the keywords of `wearwatch.fit` that give it. The likeliest is first."""


class Doubt(InputError):
    """A file has two explanations. The message names the flags that settle it, and `setup` asks the questions."""

    def __init__(self, message: str, *questions: Question) -> None:
        super().__init__(message)
        self.questions = questions


class Failure(Exception):
    """The input was sound, but something else stood in the way: a broker, a port, a disk."""


@contextmanager
def about(place: object) -> Iterator[None]:
    """Put a file or key in front of any InputError raised inside."""
    try:
        yield
    except Doubt as doubt:
        raise Doubt(f"{place}: {doubt}", *doubt.questions) from None
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggest(word: str, choices: Iterable[str]) -> str:
    """The nearest choice as a question, or else all of them."""
    folded = {choice.casefold(): choice for choice in choices}
    if close := difflib.get_close_matches(word.casefold(), folded, n=1):
        return f"did you mean {folded[close[0]]!r}?"
    names = list(folded.values())
    return "expected one of " + ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")


def one(noun: str) -> str:
    """With its article, as in "an age" or "a standby"."""
    return f"{'an' if noun[:1] in tuple('aeiou') else 'a'} {noun}"


def quote(value: object, limit: int = 60) -> str:
    """Someone else's value, made short and safe for one line of a message."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."
