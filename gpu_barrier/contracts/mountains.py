"""The contracts on several assets that Jäckel (2006) lists, and averages."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from gpu_barrier.contracts.parts.barrier import Barrier
from gpu_barrier.contracts.parts.base import Contract, OnBarrier
from gpu_barrier.contracts.parts.baskets import Basket, power_of, shares
from gpu_barrier.contracts.parts.claim import Bespoke, Claim, Leg, Legs
from gpu_barrier.contracts.parts.dates import check_dates, resolve_times, without_barrier
from gpu_barrier.contracts.parts.levels import Fixing, Level, Levels, Relative
from gpu_barrier.contracts.parts.observations import Observations
from gpu_barrier.contracts.parts.payments import (
    NOTIONAL,
    check_positive,
    check_underlying,
    in_the_money,
    underlying,
)
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Pyramid(Contract):
    """Pays ``payouts[k]`` at maturity, where k of the nested corridors were breached by any asset.

    Parameters
    ----------
    corridors
        Pairs of a lower and an upper level, as `Barrier` takes them.
    dates, times
        When they are watched. With neither, continuously.
    """

    corridors: Sequence[tuple[Levels, Levels]]
    payouts: Sequence[float]
    dates: int | None = None
    times: Sequence[float] | None = None

    def __post_init__(self) -> None:
        check_dates(self, self.dates, self.times)
        super().__post_init__()
        pairs = self.corridors if checks.is_list(self.corridors) else ()
        if not len(pairs) or not all(checks.is_list(pair) and len(pair) == 2 for pair in pairs):
            raise InputError(f"corridors must be a list of pairs of levels, not {self.corridors!r}.")
        payouts = tuple(checks.numbers("payouts", self.payouts).ravel().tolist())
        if len(payouts) != len(pairs) + 1:
            raise InputError(
                f"payouts has {len(payouts)} amounts for {len(pairs)} corridors. Give {len(pairs) + 1}: the "
                "first is for no breach."
            )
        checks.store(
            self, payouts=payouts, corridors=tuple((each.lower, each.upper) for each in self._barriers())
        )

    def _barriers(self) -> list[Barrier]:
        return [
            Barrier(lower=lower, upper=upper, dates=self.dates, times=self.times)
            for lower, upper in self.corridors
        ]

    def _claims(self, fixing: Fixing) -> list[Claim]:
        """Surviving the k-th corridor from the inside means at most k breaches, so this is a sum of
        no-touches."""
        schedules = [barrier._schedule(self._maturity, fixing) for barrier in self._barriers()]
        schedules.sort(key=lambda each: (*-each.lower[0], *each.upper[0]))
        for inner, outer in pairwise(schedules):
            if (outer.lower > inner.lower).any() or (outer.upper < inner.upper).any():
                raise InputError("corridors must be nested, each inside the next, but two of them overlap.")
        *inside, last, breached = self.payouts
        legs: list[tuple[Leg, ...]] = [
            (Leg("if not hit", more - less),) for more, less in pairwise([*inside, last])
        ]
        legs.append((Leg("if not hit", last), Leg("if hit", breached)))
        return [Legs(schedule, each) for schedule, each in zip(schedules, legs, strict=True)]


@dataclass(frozen=True, kw_only=True)
class Everest(Contract):
    """Pays `notional` times the worst performance at maturity."""

    notional: float = NOTIONAL

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, notional=checks.number("notional", self.notional, above=0))

    def _claims(self, fixing: Fixing) -> list[Claim]:
        assets = fixing.model.assets
        worst = Basket(
            -np.inf, shares(None, assets, "assets"), self.notional / fixing.by_asset("initial", Relative(1))
        )
        return [
            Legs(
                without_barrier(self._maturity, np.array([self._maturity]), assets),
                (Leg("if not hit", asset=1.0),),
                worst,
            )
        ]


@dataclass(frozen=True)
class Altiplano(OnBarrier):
    """Pays `cash` at maturity if no barrier was hit, and otherwise a call on the basket.

    `strike`, `basket`, `weights` and `notional` are those of `BarrierOption`.
    """

    _: KW_ONLY
    cash: float
    strike: Level
    basket: str | None = None
    weights: Sequence[float] | None = None
    notional: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_underlying(self)
        checks.store(self, cash=checks.number("cash", self.cash))

    def _claims(self, fixing: Fixing) -> list[Claim]:
        basket, strike = underlying(self, fixing)
        return [
            Legs(
                self._schedule(fixing),
                (Leg("if not hit", self.cash), in_the_money("if hit", "call", strike)),
                basket,
            )
        ]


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
