"""An engine that works by formulas or equations keeps one table, from each form of claim to its solver.

A formula holds for one form of payoff only, so these engines cannot take an arbitrary rule as a simulation
does. The table is the only place where such an engine names the forms that it knows.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.result import Result

Entry = TypeVar("Entry")


class Solver(NamedTuple):
    """A solver has two functions of a claim and a model: one that may refuse them, and one that answers."""

    check: Callable[[Any, Any], None]
    solve: Callable[[Any, Any], Result]


def entry_for(claim: Claim, table: Mapping[type[Claim], Entry], lacking: str = "formula") -> Entry:
    """Return the table's entry for the claim's form, or refuse the claim if there is none."""
    for form in type(claim).__mro__:
        if form in table:
            return table[form]
    raise UnsupportedError(f"has no {lacking} for this payoff")
