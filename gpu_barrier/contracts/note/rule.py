"""An autocallable note resolved to numbers: what one path is paid, and its report."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Reports, Row, State, Table
from gpu_barrier.contracts.parts.claim import Claim, Edge
from gpu_barrier.core.result import Result
from gpu_barrier.models.base import Model
from gpu_barrier.programs.parts import FixingDates, Observed


@dataclass(frozen=True, eq=False)
class Autocall(Claim):
    """The schedule is that of the knock-in. Levels are prices, with a row for each of `times` and a column
    for each asset. A level is met when every asset is at or above its own, so an infinite one never is."""

    times: Array
    """The observation dates, and maturity."""
    call_levels: Array
    coupon_levels: Array
    coupons: Array
    """What each date's own period earns, if the coupon level is met."""
    memory: bool
    owed: float
    call_amounts: Array
    clean_amount: float
    """Repaid at maturity, if there was no call and no knock-in."""
    notional: float
    strikes: Array

    is_unbounded = False

    @property
    def fixings(self) -> Array:
        return self.times

    @property
    def edges(self) -> list[Edge]:
        levels = [
            *enumerate(self.call_levels),
            *enumerate(self.coupon_levels),
            (len(self.times) - 1, self.strikes),
        ]
        return [Edge(fixing, each) for fixing, each in levels if np.isfinite(each).all()]

    def later(self, elapsed: float, model: Model) -> Self:
        return replace(super().later(elapsed, model), times=self.times - elapsed)

    def table(self, dates: FixingDates) -> Table:
        by_date = {
            "call_level": dates.positions(self.call_levels),
            "call_amount": self.call_amounts,
            "coupon_level": dates.positions(self.coupon_levels),
            "coupon": self.coupons,
        }
        fixed = {
            "memory": np.asarray(self.memory),
            "owed": float(self.owed),
            "clean_amount": float(self.clean_amount),
            "notional": float(self.notional),
            "strike": self.strikes,
        }
        return Table(by_date, fixed)

    def start(self, xp: Namespace, own: State, date: Row) -> None:
        own.is_live = True
        own.value = own.life = own.survival = own.loss = 0.0
        if self._pays_coupons:
            own.owed = date.owed

    def fix(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        is_called = own.is_live & xp.all(path.position >= date.call_level)
        paid = xp.where(is_called, date.call_amount, 0.0)
        if self._pays_coupons:
            paid = paid + self._coupon(xp, own, path, date)
        own.life = xp.where(own.is_live, date.time, own.life)
        own.survival = xp.where(own.is_live, path.survival, own.survival)
        own.is_live = own.is_live & ~is_called
        if date.is_last:
            paid = paid + xp.where(own.is_live, self._repayment(xp, own, path, date), 0.0)
        own.value = own.value + date.discount * paid
        return {"call": is_called, "cash_flow": paid}

    def _coupon(self, xp: Namespace, own: State, path: Observed, date: Row) -> Value:
        is_met = xp.all(path.position >= date.coupon_level)
        due = own.owed + date.coupon
        own.owed = xp.where(date.memory & ~is_met, due, 0.0)
        return xp.where(own.is_live & is_met, due, 0.0)

    def _repayment(self, xp: Namespace, own: State, path: Observed, date: Row) -> Value:
        worst, knocked_in = xp.min(path.prices / date.strike), 1 - path.survival
        own.loss = xp.where(own.is_live & (worst < 1), knocked_in, 0.0)
        return path.survival * date.clean_amount + knocked_in * date.notional * xp.minimum(worst, 1.0)

    def goes_on(self, xp: Namespace, own: State, may_survive: Value) -> Value:
        return own.is_live

    @property
    def ending(self) -> Hashable:
        return self.call_levels.tobytes()

    def finish(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        return {"knock_in": 1 - own.survival, "loss": own.loss, "life": own.life, "value": own.value}

    @property
    def _pays_coupons(self) -> bool:
        return bool(np.isfinite(self.coupon_levels).any())

    def size(self, spots: Array) -> float:
        return self.notional

    def report(self, result: Result, means: Array, errors: Array | None = None) -> Result:
        """From each date's call and cash flow, the chances of a knock-in and of a loss, and the life."""
        fields: dict[str, Any] = {"times": tuple(self.times.tolist())}
        for suffix, numbers in (("", means), ("_error", errors)):
            if numbers is not None:
                calls, flows = np.split(numbers[:-3], 2)
                fields |= {
                    f"by_date{suffix}": tuple(calls.tolist()),
                    f"cash_flows{suffix}": tuple(flows.tolist()),
                }
                fields |= {
                    name + suffix: float(number)
                    for name, number in zip(("knock_in", "loss", "life"), numbers[-3:], strict=True)
                }
        return replace(result, **fields)
