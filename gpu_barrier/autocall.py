"""An autocallable note resolved to numbers: its payoff on simulated paths, and its report."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.claims import Claim, Edge
from gpu_barrier.models import Model
from gpu_barrier.observations import Observations
from gpu_barrier.result import Result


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

    @property
    def fixings(self) -> Array:
        return self.times

    @property
    def stops(self) -> Array:
        return self.call_levels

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

    def payoff(self, paths: Observations) -> Any:
        """The quantities of the report, in the order that `report` reads them, and then the value."""
        xp = paths.xp
        callable_, paying = (
            paths.at_or_above(self.call_levels),
            paths.at_or_above(self.coupon_levels) if self.coupons.any() else None,
        )
        live, owed, calls, flows = xp.ones_like(paths.survived), self.owed, [], []
        for date, (coupon, amount) in enumerate(
            zip(self.coupons.tolist(), self.call_amounts.tolist(), strict=True)
        ):
            called = live * callable_[date, ...]
            flow = amount * called
            if paying is not None:
                due = owed + coupon
                flow = flow + live * paying[date, ...] * due
                owed = due * (1 - paying[date, ...]) if self.memory else 0.0
            live = live - called
            calls.append(called)
            flows.append(flow)

        worst = xp.min(paths.final / paths.array(self.strikes[:, None]), axis=0)
        clean, knocked_in = live * paths.survived, live * (1 - paths.survived)
        flows[-1] = (
            flows[-1] + self.clean_amount * clean + self.notional * knocked_in * xp.minimum(worst, 1.0)
        )
        all_calls, all_flows = xp.stack(calls), xp.stack(flows)
        summary = [
            knocked_in + xp.sum(all_calls * (1 - paths.survival), axis=0),
            knocked_in * xp.astype(worst < 1, xp.float64),
            float(self.times[-1]) * live + xp.sum(all_calls * paths.array(self.times[:, None]), axis=0),
            xp.sum(all_flows * paths.array(paths.discounts[:, None]), axis=0),
        ]
        return xp.concat([all_calls, all_flows, xp.stack(summary)])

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
