"""A Phoenix pays its coupons date by date, and a snowball accrues its coupon until it ends.

Only a Phoenix has a `Coupons` clause. A snowball's coupon is part of the amount that each ending repays.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Value
from cpu_fallback.programs import Table
from gpu_barrier.contracts.note.clause import Balance, Clause, Day, edges_at
from gpu_barrier.contracts.note.performance import WorstOf
from gpu_barrier.contracts.note.timeline import (
    Conflicts,
    Timeline,
    always_met_at_zero,
    as_list,
    checked_rates,
    warn_if_large,
)
from gpu_barrier.contracts.parts.claim import Edge
from gpu_barrier.contracts.parts.levels import InitialFixing, Level, Levels, checked_list
from gpu_barrier.core import checks
from gpu_barrier.programs.parts import FixingDates


@dataclass(frozen=True, eq=False)
class Coupons(Clause):
    """A Phoenix pays a coupon on each date that meets its level. Arrays have a row for each date to come."""

    levels: Array
    """The coupon level of each asset, as a price. An infinite level is never met."""
    amounts: Array
    """The coupon that each date pays for its own period, if its level is met."""
    memory: bool
    """Whether a date that meets its level also pays the coupons that were missed before it."""
    owed: float
    """The sum of the coupons that have been missed up to today."""

    is_unbounded = False
    ending = None

    def table(self, reading: WorstOf, dates: FixingDates) -> Table:
        by_date = {"coupon_level": reading.levels(dates, self.levels), "coupon": self.amounts}
        return Table(by_date, {"memory": np.asarray(self.memory)})

    @property
    def state(self) -> Mapping[str, float]:
        return {"owed": self.owed}

    @property
    def balance(self) -> Balance:
        return Balance("owed", self.amounts, is_carried=self.memory)

    def earn(self, day: Day) -> Value:
        xp, own, date = day.xp, day.own, day.date
        is_met = day.meets(date.coupon_level)
        due = own.owed + date.coupon
        own.owed = xp.where(date.memory & ~is_met, due, 0.0)
        return xp.where(own.is_live & is_met, due, 0.0)

    @property
    def edges(self) -> list[Edge]:
        return edges_at(self.levels)

    def price_levels(self, scale: float) -> Array:
        return self.levels


@dataclass(frozen=True, kw_only=True)
class CouponTerms(Timeline):
    """These terms of a `Note` state its coupons."""

    coupon: float | None = None
    coupon_by_date: Sequence[float | None] | None = None
    coupon_per: Literal["year", "period"] = "year"
    coupon_level: Levels = None
    coupon_level_by_date: Sequence[Level | None] | None = None
    memory: bool = False
    coupons_owed: int = 0
    final_coupon: bool = True
    final_premium: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("coupon_per", self.coupon_per, ("year", "period"))
        for key in ("memory", "final_coupon"):
            checks.switch(key, getattr(self, key))
        for key in ("coupon", "final_premium"):
            if getattr(self, key) is not None:
                checks.store(self, **{key: checks.number(key, getattr(self, key))})
        checks.store(
            self,
            coupon_by_date=checked_rates("coupon_by_date", self.coupon_by_date),
            coupon_level=checked_list("coupon_level", self.coupon_level),
            coupon_level_by_date=checked_list("coupon_level_by_date", as_list(self.coupon_level_by_date)),
            coupons_owed=checks.count("coupons_owed", self.coupons_owed, checks.MOST_DATES, 0),
        )

    def _conflicts(self) -> Conflicts:
        yield from super()._conflicts()
        yield self._both("coupon", "coupon_by_date")
        yield self._both("coupon_level", "coupon_level_by_date")
        yield (
            self.memory and not self._is_phoenix,
            "memory is for a Phoenix. Give coupon_level, or leave memory out.",
        )
        yield (
            not self.final_coupon and self._is_phoenix,
            "final_coupon is for a snowball. Leave it out, or leave coupon_level out.",
        )
        yield (
            self.coupons_owed and not self.memory,
            "coupons_owed needs memory, without which a missed coupon is lost.",
        )
        past = self._past(self._observations).sum()
        yield (
            self.coupons_owed > past,
            f"coupons_owed is {self.coupons_owed}, but only {past} dates have passed since start.",
        )

    @property
    def _is_phoenix(self) -> bool:
        return self.coupon_level is not None or self.coupon_level_by_date is not None

    @property
    def _coupon_amounts(self) -> Array:
        """Return each observation's coupon as an amount of money for one year or for one period."""
        given: Any = self.coupon_by_date or self.coupon or 0.0
        return self.notional * np.broadcast_to(given, len(self._observations))

    @property
    def _elapsed(self) -> Array:
        """Return the years or the periods from the start to each observation, as `coupon_per` says."""
        times = self._observations
        return times - self.start if self.coupon_per == "year" else np.arange(1.0, len(times) + 1)

    @property
    def _accrued(self) -> Array:
        """Return the coupon that a snowball has accrued by each observation. A Phoenix accrues none."""
        return np.zeros_like(self._elapsed) if self._is_phoenix else self._coupon_amounts * self._elapsed

    @property
    def _clean_amount(self) -> float:
        """Return what the note repays at maturity if it was neither called nor knocked in."""
        elapsed = self._maturity - self.start if self.coupon_per == "year" else self._elapsed[-1]
        accrued = self._coupon_amounts[-1] * elapsed if self.final_coupon and not self._is_phoenix else 0
        return float(self.notional * (1 + (self.final_premium or 0)) + accrued)

    def _coupons(self, fixing: InitialFixing) -> Coupons | None:
        for key in ("coupon", "final_premium"):
            warn_if_large(key, getattr(self, key) or 0)
        if not self._is_phoenix:
            return None
        levels = always_met_at_zero(self._levels(fixing, "coupon_level", "coupon_level_by_date", np.inf))
        amounts = np.where(
            (levels < np.inf).all(axis=1), self._coupon_amounts * np.diff(self._elapsed, prepend=0), 0
        )
        past = amounts[self._past(self._observations)]
        owed = float(past[len(past) - self.coupons_owed :].sum())
        return Coupons(self._to_come(levels, np.inf), self._to_come(amounts, 0), self.memory, owed)
