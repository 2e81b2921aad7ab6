"""Options on an average over dates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gpu_barrier.contracts.parts.base import Contract
from gpu_barrier.contracts.parts.baskets import Basket, power_of, shares
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.dates import check_dates, resolve_times, without_barrier
from gpu_barrier.contracts.parts.legs import Legs
from gpu_barrier.contracts.parts.levels import Fixing, Level
from gpu_barrier.contracts.parts.observations import Observations
from gpu_barrier.contracts.parts.payments import (
    check_positive,
    check_underlying,
    in_the_money,
    underlying,
)
from gpu_barrier.contracts.payoff import Bespoke
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Average(Contract):
    """A call or put on the mean over the dates of the price, or of a basket.

    Parameters
    ----------
    average
        ``"arithmetic"``, ``"harmonic"``, ``"geometric"``, or ``"norm:P"`` for the power mean.
    weights
        One for each date. A basket weighs its assets equally here.
    basket, notional
        As in `BarrierOption`.
    """

    option: Literal["call", "put"]
    strike: Level
    average: str = "arithmetic"
    dates: int | None = None
    times: Sequence[float] | None = None
    weights: Sequence[float] | None = None
    basket: str | None = None
    notional: float | None = None

    def __post_init__(self) -> None:
        check_dates(self, self.dates, self.times)
        super().__post_init__()
        if self.dates is None and self.times is None:
            raise InputError("dates is missing. An average needs a count of dates, or times.")
        checks.choice("option", self.option, ("call", "put"))
        power_of("average", self.average)
        check_underlying(self, weighted=False)
        shares(self.weights, self.dates or len(self.times or ()), "dates")

    def _claims(self, fixing: Fixing) -> list[Claim]:
        basket, strike = underlying(self, fixing, weighted=False)
        schedule = without_barrier(
            self._maturity, resolve_times(self.dates, self.times, self._maturity), fixing.model.assets
        )
        weights = np.zeros(len(schedule.times))
        weights[schedule.monitored] = shares(self.weights, int(schedule.monitored.sum()), "dates")
        counted = weights > 0 if self._maturity else np.arange(len(weights)) == 0
        mean = Basket(
            power_of("average", self.average),
            weights[counted] / weights[counted].sum(),
            np.ones(counted.sum()),
        )
        check_positive(f"average {self.average}", mean, fixing)
        option = Legs(schedule, (in_the_money("if not hit", self.option, strike),), basket)

        def payoff(paths: Observations) -> Any:
            prices = paths.prices[: len(mean.weights), ...]
            fixings = option.underlying(prices, paths.xp, paths.array)
            return option.legs[0].amount(mean.of(fixings, paths.xp, paths.array), paths.xp)

        times = np.union1d(schedule.times[counted], [self._maturity])
        return [Bespoke(schedule, payoff, times, scale=option.size(fixing.model.spots))]
