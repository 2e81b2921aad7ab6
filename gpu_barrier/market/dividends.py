"""This module checks and holds schedules of cash dividends."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, warn

Payments: TypeAlias = Mapping[float, float] | Sequence[tuple[float, float]]
CashDividends: TypeAlias = Payments | Sequence[Payments | None] | None

DIVIDEND_STEP_SHARE = 1e-9
"""The length of the time step in which a simulated price drops by a dividend, as a share of the maturity.

The step is so short that a Brownian bridge across it shows no hit on the way. It ends on the ex-dividend
date, so that the observations of that date come after the drop.
"""


class DividendSchedule(NamedTuple):
    """A dividend schedule has one asset's ex-dividend times, in order, and the amount paid at each."""

    times: Array
    amounts: Array

    @classmethod
    def of(cls, pairs: Any) -> "DividendSchedule":
        """Make a schedule from pairs of a time and an amount."""
        return cls(*np.reshape(pairs, (-1, 2)).T)

    def at(self, times: Array) -> Array:
        """Return the amount paid at each time. The times must rise, and skip no ex-date up to the last."""
        rows = times.searchsorted(self.times - DIVIDEND_STEP_SHARE / 8 * times[-1])
        return np.bincount(rows, self.amounts, len(times) + 1)[:-1]


def checked(given: Any, spots: Array) -> Any:
    """Return a sorted tuple of (time, amount) pairs for each asset, from what the user gave.

    Dividends that are past or zero are left out. The result is None if no asset has any others.
    """
    if given is None:
        return None
    is_by_asset = checks.is_list(given) and not any(map(_is_pair, given))
    schedules = checks.per_asset(
        "cash_dividends", (list(given) if is_by_asset else [given]) or [()], len(spots)
    )
    found = tuple(_pairs(each, spot) for each, spot in zip(schedules, spots, strict=True))
    return found if any(found) else None


def later(schedules: Any, elapsed: float) -> Any:
    """Return the schedules as seen after `elapsed`. No ex-dividend date may have passed by then."""
    return schedules and tuple(tuple((time - elapsed, cash) for time, cash in each) for each in schedules)


def _is_pair(item: Any) -> bool:
    return checks.is_list(item) and len(item) == 2 and not any(map(checks.is_list, item))


def _pairs(given: Any, spot: float) -> tuple[tuple[float, float], ...]:
    """Check one asset's dividends and return them in order, adding up those that share a time."""
    pairs = list(given.items()) if isinstance(given, Mapping) else [] if given is None else given
    if not checks.is_list(pairs) or not all(map(_is_pair, pairs)):
        raise InputError(
            f"cash_dividends must be pairs of a time and an amount, as in {{0.5: 7, 1.5: 7.5}}, not "
            f"{given!r}."
        )
    amounts: dict[float, float] = {}
    for time, amount in pairs:
        time = checks.number("a time in cash_dividends", time)
        amount = checks.number("an amount in cash_dividends", amount, at_least=0)
        if time > 0 and amount:
            amounts[time] = amounts.get(time, 0.0) + amount
    if max(amounts.values(), default=0) >= spot > 0:
        warn(f"cash_dividends has {max(amounts.values()):g}, which is the whole price of {spot:g} or more.")
    return tuple(sorted(amounts.items()))
