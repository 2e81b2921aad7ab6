"""An autocallable note resolved to numbers: its payoff on simulated paths, and its report."""

from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, Self

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.claim import Claim, Edge
from gpu_barrier.contracts.parts.observations import Observations
from gpu_barrier.core.result import Result
from gpu_barrier.models.base import Model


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
        xp, dates = paths.xp, range(len(self.times))
        meets_call = paths.at_or_above(self.call_levels)
        ended = xp.stack(list(accumulate((meets_call[date, ...] for date in dates), xp.logical_or)))
        reached = xp.concat([xp.ones_like(ended[:1, ...]), ~ended[:-1, ...]])
        calls = xp.astype(reached & meets_call, xp.float64)
        flows = calls * paths.array(self.call_amounts[:, None])
        if self.coupons.any():
            flows += xp.astype(reached, xp.float64) * self._coupons(paths)

        live = xp.astype(~ended[-1, ...], xp.float64)
        knocked_in = live * (1 - paths.survived)
        worst = xp.min(paths.final / paths.array(self.strikes[:, None]), axis=0)
        flows[-1, ...] += self.clean_amount * (live - knocked_in) + self.notional * knocked_in * xp.minimum(
            worst, 1.0
        )
        summary = [
            1 - xp.sum(calls * paths.survival, axis=0) - (live - knocked_in),
            knocked_in * xp.astype(worst < 1, xp.float64),
            float(self.times[-1]) * live + xp.sum(calls * paths.array(self.times[:, None]), axis=0),
            xp.sum(flows * paths.array(paths.discounts[:, None]), axis=0),
        ]
        return xp.concat([calls, flows, xp.stack(summary)])

    def _coupons(self, paths: Observations) -> Any:
        """What each date pays, if the note lives to see it."""
        pays = paths.xp.astype(paths.at_or_above(self.coupon_levels), paths.xp.float64)
        owed, paid = self.owed, []
        for date, coupon in enumerate(self.coupons.tolist()):
            paid.append(pays[date, ...] * (owed + coupon))
            owed = owed + coupon - paid[-1] if self.memory else 0.0
        return paths.xp.stack(paid)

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
