"""What all of a note's clauses share: its dates, its notional, and what its performance is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.base import Contract
from gpu_barrier.contracts.parts.dates import check_dates
from gpu_barrier.contracts.parts.levels import Fixing, Relative
from gpu_barrier.contracts.parts.payments import NOTIONAL
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.core.schedule import SAME_TIME

Conflicts: TypeAlias = Iterator[tuple[object, str]]
"""Whether each holds, and its message."""


@dataclass(frozen=True, kw_only=True)
class Timeline(Contract):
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
        is_given = getattr(self, one) is not None and getattr(self, other) is not None
        return is_given, f"{one} and {other} are both given. Keep one."

    @cached_property
    def _observations(self) -> Array:
        """The past ones too."""
        return self._listed(self.dates or self.times)

    @cached_property
    def _times_to_come(self) -> Array:
        """Return the observation dates that have not passed, and maturity."""
        return self._to_come(self._observations, self._maturity)

    def _listed(self, dates: Any) -> Array:
        """A count of dates is spread evenly from the start."""
        if not isinstance(dates, int):
            return np.array(dates)
        times = self._maturity - (self._maturity - self.start) * (np.arange(dates)[::-1] / dates)
        return np.where(np.abs(times) < SAME_TIME * (self._maturity - self.start), 0, times)

    def _past(self, times: Array) -> Array:
        """Today's observation has been made already, unless today is maturity."""
        return (times <= 0) & (np.arange(len(times)) < len(times) - (times[-1] == self._maturity))

    def _to_come(self, by_date: Array, at_maturity: Any) -> Array:
        """A row for each observation that is left, and one for a maturity that comes after them."""
        rows = by_date[~self._past(self._observations)]
        if len(rows) and self._observations[-1] == self._maturity:
            return rows
        return np.concatenate([rows, np.broadcast_to(at_maturity, (1, *by_date.shape[1:]))])

    def _levels(self, fixing: Fixing, key: str, by_date_key: str, missing: float) -> Array:
        """Prices, with a row for each observation and a column for each asset, from either key."""
        if (by_date := getattr(self, by_date_key)) is not None:
            return fixing.by_date(by_date_key, by_date, missing)
        return np.tile(fixing.by_asset(key, getattr(self, key), missing), (len(self._observations), 1))


def as_list(given: Any) -> Any:
    return given if given is None or checks.is_list(given) else [given]


def checked_figures(key: str, given: Any) -> tuple[float, ...] | None:
    """Rates or shares by date, with zero for None."""
    if given is None:
        return None
    figures = tuple(0.0 if each is None else checks.number(key, each) for each in as_list(given))
    warn_if_large(key, max(figures, key=abs, default=0))
    return figures


def warn_if_large(key: str, figure: float, most: float = 1) -> None:
    if abs(figure) >= most:
        warn(f"{key} is {figure:g}, which is {figure:.0%}. If {figure:g}% was meant, write that.")


def performances(key: str, prices: Array, fixing: Fixing) -> Array:
    """Levels whose last axis is the assets, as one share of the initial prices."""
    shares = prices / fixing.by_asset(key, Relative(1))
    if not np.isclose(shares, shares[..., :1], rtol=1e-12, atol=0).all():
        raise InputError(
            f"{key} differs between the assets, but here it is a level of one performance. Write it like 70%."
        )
    return shares[..., 0]


def always_met_at_zero(levels: Array) -> Array:
    """Even by a price that has gone to zero, or below."""
    return np.where(levels == 0, -np.inf, levels)
