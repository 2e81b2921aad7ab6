"""This module holds Asian options, which pay on an average over dates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import FAR
from cpu_fallback.operations import Namespace
from cpu_fallback.programs import Reports, Row, State, Table
from gpu_barrier.contracts.parts.base import Contract
from gpu_barrier.contracts.parts.baskets import Basket, first_of, power_of, shares
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.dates import check_dates, resolve_times, without_barrier
from gpu_barrier.contracts.parts.legs import Leg, Legs, amount_due
from gpu_barrier.contracts.parts.levels import InitialFixing, Level
from gpu_barrier.contracts.parts.payments import (
    check_positive,
    check_underlying,
    in_the_money,
    underlying,
)
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.models.base import Model
from gpu_barrier.programs.parts import FixingDates, Observed


@dataclass(frozen=True, kw_only=True)
class Average(Contract):
    """An average (Asian) option is a call or put on the mean, over its dates, of a price or a basket.

    `maturity` is in years, and so is `payment_lag`, which delays each payment. `Relative` levels refer to
    `initial`, which defaults to the spot.

    Parameters
    ----------
    option, strike
        ``"call"`` or ``"put"``, and the strike as a price or a `Relative` level.
    dates, times
        The averaging dates: a count of evenly spaced dates that end at maturity, or their times in years.
    average
        ``"arithmetic"`` (the default), ``"harmonic"``, ``"geometric"``, or ``"norm:P"``, the mean of power P.
    weights
        A weight for each date. The weights are not for the assets, which a basket weights equally here.
    basket, notional
        The underlying and its scale, as in `BarrierOption`.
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

    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        basket, strike = underlying(self, fixing, weighted=False)
        schedule = without_barrier(
            self._maturity, resolve_times(self.dates, self.times, self._maturity), fixing.model.assets
        )
        weights = np.zeros(len(schedule.times))
        weights[schedule.monitored] = shares(self.weights, int(schedule.monitored.sum()), "dates")
        counted = weights > 0 if self._maturity else np.arange(len(weights)) == 0
        times = np.union1d(schedule.times[counted], [self._maturity])
        weights = np.append(weights[counted] / weights[counted].sum(), 0.0)[: len(times)]
        mean = Basket(power_of("average", self.average), weights, np.ones(len(times)))
        check_positive(f"average {self.average}", mean, fixing)
        leg = in_the_money("if not hit", self.option, strike)
        return [MeanOverDates(schedule, times, mean, basket or first_of(fixing.model.assets), leg)]


@dataclass(frozen=True, eq=False)
class MeanOverDates(Claim):
    """This claim pays a leg at maturity, on a weighted power mean of a basket's values over the dates."""

    times: Array
    mean: Basket
    """The mean over the dates, held as a basket whose members are the times and not the assets."""
    basket: Basket
    leg: Leg

    ending = "never"

    @property
    def fixings(self) -> Array:
        return self.times

    def later(self, elapsed: float, model: Model) -> Self:
        return replace(super().later(elapsed, model), times=self.times - elapsed)

    def table(self, dates: FixingDates) -> Table:
        weights = self.mean.weights
        log_weights = np.log(weights, out=np.full_like(weights, -FAR), where=weights > 0)
        own = Table({"weight": weights, "log_weight": log_weights}, {"mean_power": float(self.mean.power)})
        return own | self.basket.table | self.leg.table

    def start(self, xp: Namespace, own: State, date: Row) -> None:
        own.total = 0.0 if self.mean.power in (0, 1) else -FAR

    def fix(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        fixing = self.basket.of(xp, path.prices, date)
        if self.mean.power == 1:
            own.total = own.total + date.weight * fixing
        elif self.mean.power == 0:
            own.total = own.total + date.weight * xp.log(fixing)
        else:  # The total is kept as its logarithm, so that no power can overflow.
            term = date.log_weight + date.mean_power * xp.log(fixing)
            larger, smaller = xp.maximum(own.total, term), xp.minimum(own.total, term)
            own.total = larger + xp.log(1 + xp.exp(smaller - larger))
        return {}

    def finish(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        if self.mean.power == 1:
            mean = own.total
        else:
            mean = xp.exp(own.total if self.mean.power == 0 else own.total / date.mean_power)
        return {"value": date.discount * amount_due(xp, mean, date)}

    def size(self, spots: Array) -> float:
        return Legs(self.schedule, (self.leg,), self.basket).size(spots)
