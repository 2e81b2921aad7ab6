"""An autocallable note resolved to numbers: what one path is paid, and its report.

This is the only place that says what a note pays. Simulation traces it, and the other engines read it off
through `engines/note_states.py`.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import FAR
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Reports, Row, State, Table
from gpu_barrier.contracts.note.calls import Calls
from gpu_barrier.contracts.note.coupons import Coupons
from gpu_barrier.contracts.note.downside import Repayment
from gpu_barrier.contracts.note.issuer import Policy, Situation
from gpu_barrier.contracts.note.lizard import Lizard
from gpu_barrier.contracts.note.performance import BasketBarrier, OfBasket, Worst
from gpu_barrier.contracts.note.upside import Upside
from gpu_barrier.contracts.parts.claim import Claim, Edge, with_course
from gpu_barrier.core.result import Result
from gpu_barrier.models.base import Model
from gpu_barrier.programs.parts import FixingDates, Monitor, Observed
from gpu_barrier.programs.prices import Prices


@dataclass(frozen=True, eq=False, kw_only=True)
class Autocall(Claim):
    """The schedule is that of the knock-in. A clause that the note lacks is None, and costs no code."""

    times: Array
    """The observation dates, and maturity."""
    payment_times: Array
    notional: float
    performance: Worst
    calls: Calls
    coupons: Coupons | None
    repayment: Repayment
    upside: Upside | None
    lizard: Lizard | None
    amount_due: float
    due_time: float
    policy: Policy | None = None
    """Without one the issuer never calls."""

    @property
    def fixings(self) -> Array:
        return self.times

    @property
    def statistics(self) -> frozenset[str]:
        return frozenset(["low"] if self.lizard and not self.is_on_basket else [])

    @property
    def is_on_basket(self) -> bool:
        return isinstance(self.performance, OfBasket)

    @property
    def is_callable(self) -> bool:
        return bool(self.calls.is_issuers.any())

    @property
    def needs_definite_hits(self) -> bool:
        """An issuer knows whether the note has knocked in."""
        return self.is_callable

    @property
    def is_unbounded(self) -> bool:
        return self.upside is not None and self.upside.cap == np.inf

    @property
    def edges(self) -> list[Edge]:
        levels = [*enumerate(self.calls.levels), *enumerate(self.coupons.levels if self.coupons else ())]
        levels.append((len(self.times) - 1, self.repayment.strikes))
        return [Edge(fixing, each) for fixing, each in levels if np.isfinite(each).all()]

    def own_barrier(self, prices: Prices) -> Monitor | None:
        return BasketBarrier(self.performance.basket, prices, self.schedule) if self.is_on_basket else None

    def later(self, elapsed: float, model: Model) -> Self:
        moved = {name: getattr(self, name) - elapsed for name in ("times", "payment_times", "due_time")}
        return replace(super().later(elapsed, model), **moved)

    def table(self, dates: FixingDates) -> Table:
        clean_amount, strikes, slope, floor = self.repayment
        by_date = {
            "call_level": self.performance.levels(dates, self.calls.levels),
            "call_amount": self.calls.amounts,
            "payment_discount": dates.discount_at(self.payment_times),
        }
        fixed: dict[str, Any] = {
            "amount_due": self.amount_due * dates.discount_at(np.array(self.due_time)),
            "notional": self.notional,
            "clean_amount": clean_amount,
            "strike": strikes,
            "loss_slope": slope,
            "floor": floor,
        }
        if self.coupons:
            by_date["coupon_level"] = self.performance.levels(dates, self.coupons.levels)
            by_date["coupon"] = self.coupons.amounts
            fixed |= {"memory": np.asarray(self.coupons.memory), "owed": self.coupons.owed}
        if self.upside:
            by_date["upside_level"] = self.upside.levels.clip(None, FAR)
            fixed |= {"upside": self.upside.amount, "cap": self.upside.cap}
        if self.lizard:
            by_date |= {"lizard_level": self.lizard.levels, "lizard_amount": self.lizard.amounts}
        table = Table(by_date, fixed) | self.performance.basket.table
        return table | self.policy.table if self.policy else table

    def start(self, xp: Namespace, own: State, date: Row) -> None:
        own.is_live, own.value = True, date.amount_due
        own.life = own.survival = own.loss = 0.0
        if self.coupons:
            own.owed = date.owed

    def fix(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        coupon = self._coupon(xp, own, path, date) if self.coupons else None
        ends, paid = self._exit(xp, own, path, date)
        if coupon is not None:
            paid = paid + coupon
        if self.upside:
            paid = paid + xp.where(own.is_live if date.is_last else ends, self.rise(xp, path, date), 0.0)
        own.life = xp.where(own.is_live, date.time, own.life)
        own.survival = xp.where(own.is_live, path.survival, own.survival)
        own.is_live = own.is_live & ~ends
        if date.is_last:
            paid = paid + xp.where(own.is_live, self._repayment(xp, own, path, date), 0.0)
        own.value = own.value + date.payment_discount * paid
        return {"call": ends, "cash_flow": paid}

    def _coupon(self, xp: Namespace, own: State, path: Observed, date: Row) -> Value:
        is_met = self.performance.meets(xp, path, date, date.coupon_level)
        due = own.owed + date.coupon
        own.owed = xp.where(date.memory & ~is_met, due, 0.0)
        return xp.where(own.is_live & is_met, due, 0.0)

    def _exit(self, xp: Namespace, own: State, path: Observed, date: Row) -> tuple[Value, Value]:
        """Whether the note ends early, and what it then repays."""
        is_called = self.performance.meets(xp, path, date, date.call_level)
        if self.policy:
            worth = self.policy.worth(xp, self.situation(xp, own, path, date), date)
            is_called = is_called | (date.call_amount + self.rise(xp, path, date) < worth)
        ends, amount = is_called, date.call_amount
        if self.lizard:
            ends = is_called | (self.performance.lowest(xp, path, date) > date.lizard_level)
            amount = xp.where(is_called, amount, date.lizard_amount)
        ends = own.is_live & ends
        return ends, xp.where(ends, amount, 0.0)

    def rise(self, xp: Namespace, path: Observed, date: Row) -> Value:
        """What the participation pays if the note ends now."""
        if not self.upside:
            return 0.0
        capped = xp.minimum(self.performance.of(xp, path, date), date.cap)
        return date.upside * xp.maximum(capped - date.upside_level, 0.0)

    def situation(self, xp: Namespace, own: State, path: Observed, date: Row) -> Situation:
        performance = self.performance.of(xp, path, date)
        lead = xp.sum(path.prices * date.shares) - performance
        return Situation(performance, lead, path.survival, own.owed if self.coupons else 0 * performance)

    def _repayment(self, xp: Namespace, own: State, path: Observed, date: Row) -> Value:
        shortfall, knocked_in = (
            xp.maximum(1 - self.performance.over_strike(xp, path, date), 0.0),
            1 - path.survival,
        )
        share = xp.maximum(1 - date.loss_slope * shortfall, date.floor)
        own.loss = xp.where(own.is_live & (share < 1), knocked_in, 0.0)
        return path.survival * date.clean_amount + knocked_in * date.notional * share

    def goes_on(self, xp: Namespace, own: State, may_survive: Value) -> Value:
        return own.is_live

    @property
    def ending(self) -> Hashable:
        is_plain = not (self.lizard or self.policy or self.is_on_basket)
        return self.calls.levels.tobytes() if is_plain else id(self)

    def finish(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        return {"knock_in": 1 - own.survival, "loss": own.loss, "life": own.life, "value": own.value}

    def size(self, spots: Array) -> float:
        return self.notional

    def report(self, result: Result, means: Array, errors: Array | None = None) -> Result:
        result = with_course(result, self.times, ("knock_in", "loss", "life"), means, errors)
        return replace(result, is_upper_bound=True) if self.policy else result
