"""Prints how a history was read."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from wearwatch.analysis.account import Account, UnusableHistory


def print_account(account: Account, aside: bool = False) -> None:
    """Print the account as a paragraph of the output, or with `aside`, on standard error."""
    if aside:
        print(account, file=sys.stderr)
    else:
        print(account, end="\n\n", flush=True)


@contextmanager
def showing_account_on_error(as_json: bool) -> Iterator[None]:
    """Print the account before the error of a history that cannot serve, since a misread column is the usual cause."""
    try:
        yield
    except UnusableHistory as error:
        if not as_json:
            print_account(error.reading)
        raise


def not_in_account(warnings: Iterable[str], account: Account) -> list[str]:
    """The warnings that the account has not already given, as it does those about rows that were left out."""
    said = f"{account}\n"
    return [warning for warning in warnings if f"\n  {warning}\n" not in said]
