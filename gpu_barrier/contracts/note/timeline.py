"""This module holds what the terms of all a note's clauses share: the dates, the notional and checks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.base import Contract
from gpu_barrier.contracts.parts.dates import check_dates
from gpu_barrier.contracts.parts.levels import InitialFixing, Relative
from gpu_barrier.contracts.parts.payments import NOTIONAL
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.core.schedule import SAME_TIME

Conflicts: TypeAlias = Iterator[tuple[object, str]]
"""A series of checks on a note's terms, each a flag that is true if it fails and its error message."""


@dataclass(frozen=True, kw_only=True)
class Timeline(Contract):
    """The timeline holds a note's dates and notional, and is the base of each clause's class of terms."""

    dates: int | None = None
    times: Sequence[float] | None = None
    start: float = 0.0
    notional: float = NOTIONAL

    def __post_init__(self) -> None:
        check_dates(self, self.dates, self.times, past=True)
        if self.dates is None and self.times is None:
            raise InputError("dates is missing. A note needs its observation dates: a count, or times.")
        super().__post_init__()
        checks.store(
            self,
            notional=checks.number("notional", self.notional, above=0),
            start=checks.number("start", self.start),
        )

    def _conflicts(self) -> Conflicts:
        """Yield the checks that involve several terms. Each subclass adds its own.

        `Note` stops at the first that fails, so a check may assume that all those before it have passed.
        """
        first = self._observations[0]
        yield (
            self.start > 0,
            f"start is {self.start:g} years from now, but a note must have started: give today or earlier.",
        )
        yield self._maturity < 0, "The note has matured: all its times are in the past."
        yield (
            first <= self.start < self._maturity,
            f"The first date is at {first:.4g}, not after start at {self.start:.4g}. For a live note give "
            "start.",
        )
        for key, entries in vars(self).copy().items():
            if key.endswith("_by_date") and entries is not None:
                yield (
                    len(entries) != len(self._observations),
                    f"{key} has {len(entries)} entries for {len(self._observations)} dates. Give one for "
                    "each, past ones too.",
                )

    def _both(self, one: str, other: str) -> tuple[bool, str]:
        """Return the check that fails if two alternative terms are both given."""
        is_given = getattr(self, one) is not None and getattr(self, other) is not None
        return is_given, f"{one} and {other} are both given. Keep one."

    @cached_property
    def _observations(self) -> Array:
        """Return the times of all the observations, including past ones."""
        return self._as_times(self.dates or self.times)

    @cached_property
    def _times_to_come(self) -> Array:
        """Return the observation dates that have not passed, and maturity."""
        return self._to_come(self._observations, self._maturity)

    def _as_times(self, dates: Any) -> Array:
        """Return dates as an array of times. A count of dates is spread evenly from start to maturity."""
        if not isinstance(dates, int):
            return np.array(dates)
        times = self._maturity - (self._maturity - self.start) * (np.arange(dates)[::-1] / dates)
        return np.where(np.abs(times) < SAME_TIME * (self._maturity - self.start), 0, times)

    def _past(self, times: Array) -> Array:
        """Return whether each time has passed. Today counts as past, unless today is maturity."""
        return (times <= 0) & (np.arange(len(times)) < len(times) - (times[-1] == self._maturity))

    def _to_come(self, by_date: Array, at_maturity: Any) -> Array:
        """Return the rows of the observations still to come, and `at_maturity` if maturity is later."""
        rows = by_date[~self._past(self._observations)]
        if len(rows) and self._observations[-1] == self._maturity:
            return rows
        return np.concatenate([rows, np.broadcast_to(at_maturity, (1, *by_date.shape[1:]))])

    def _levels(self, fixing: InitialFixing, key: str, by_date_key: str, missing: float) -> Array:
        """Return prices of shape (observations, assets), from whichever of the two terms is given."""
        if (by_date := getattr(self, by_date_key)) is not None:
            return fixing.by_date(by_date_key, by_date, missing)
        return np.tile(fixing.by_asset(key, getattr(self, key), missing), (len(self._observations), 1))


def as_list(given: Any) -> Any:
    return given if given is None or checks.is_list(given) else [given]


def checked_rates(key: str, given: Any) -> tuple[float, ...] | None:
    """Return a checked tuple of rates or shares by date, in which None becomes zero."""
    if given is None:
        return None
    figures = tuple(0.0 if each is None else checks.number(key, each) for each in as_list(given))
    warn_if_large(key, max(figures, key=abs, default=0))
    return figures


def warn_if_large(key: str, figure: float, most: float = 1) -> None:
    """Warn of a rate so large that it was probably meant as a percentage."""
    if abs(figure) >= most:
        warn(f"{key} is {figure:g}, which is {figure:.0%}. If {figure:g}% was meant, write that.")


def performances(key: str, prices: Array, fixing: InitialFixing) -> Array:
    """Return price levels as performances, which must be equal along the last axis, that of the assets."""
    shares = prices / fixing.by_asset(key, Relative(1))
    if not np.isclose(shares, shares[..., :1], rtol=1e-12, atol=0).all():
        raise InputError(
            f"{key} differs between the assets, but here it is a level of one performance. Write it like 70%."
        )
    return shares[..., 0]


def always_met_at_zero(levels: Array) -> Array:
    """Return the levels with zero made minus infinity, so that even a price of zero or less meets it."""
    return np.where(levels == 0, -np.inf, levels)
