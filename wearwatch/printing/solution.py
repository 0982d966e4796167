"""Prints what a solver found, for `compile` and `show`."""

import textwrap
from typing import Any

from policytables.words import figure

_SHOWN_IN_OTHER_WAYS = ("actions", "server_thresholds", "conditions")


def print_result(result: dict[str, Any]) -> None:
    """Print a table's figures."""
    for key, value in result.items():
        if key not in _SHOWN_IN_OTHER_WAYS:
            print(textwrap.fill(f"{key}: {figure(value)}", 100, subsequent_indent="  ", max_lines=8))


def print_conditions(result: dict[str, Any]) -> None:
    """Print whether a table's model meets the conditions of its paper."""
    if not result["conditions"]:
        return
    print("\nThe paper's conditions:")
    for condition, holds in result["conditions"].items():
        print(f"  {'holds' if holds else 'FAILS'}  {condition}")
    if not all(result["conditions"].values()):
        print("The table is optimal all the same: the solver does not rely on a condition that fails.")
