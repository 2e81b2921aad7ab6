"""An engine that works by formulas or equations keeps a table from each form of claim to its solver.

A form is a class of claim, such as `Chance` or `Legs`. A formula holds for one form only, so these engines
cannot take an arbitrary rule as a simulation does. They look the claim up, and refuse a form that is missing.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.result import Result

Entry = TypeVar("Entry")


class Solver(NamedTuple):
    """A solver pairs two functions of a claim and a model: `check` may refuse them, and `solve` answers."""

    check: Callable[[Any, Any], None]
    solve: Callable[[Any, Any], Result]


def entry_for(claim: Claim, table: Mapping[type[Claim], Entry], lacking: str = "formula") -> Entry:
    """Return the table's entry for the claim's class, or for the nearest base class that has one.

    If there is none, refuse the claim. `lacking` is the message's word for what the engine does not have.
    """
    for form in type(claim).__mro__:
        if form in table:
            return table[form]
    raise UnsupportedError(f"has no {lacking} for this payoff")
