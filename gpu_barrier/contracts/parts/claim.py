"""Contracts resolved to numbers. Each payoff is stated here once, and every engine works from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.baskets import Basket
from gpu_barrier.contracts.parts.observations import Observations
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.models.base import Model

When: TypeAlias = Literal["at hit", "if hit", "if not hit"]


@dataclass(frozen=True, eq=False)
class Edge:
    """Where a payoff jumps or bends: at a fixing, as the last of the assets rises past its level, or the
    first."""

    fixing: int
    levels: Array
    needs_all: bool = True


@dataclass(frozen=True, eq=False)
class Claim(ABC):
    schedule: Schedule

    @property
    def fixings(self) -> Array:
        """The times at which the payoff reads prices, ending with maturity."""
        return self.schedule.times[-1:]

    @property
    def statistics(self) -> frozenset[str]:
        """Which of the optional observations the payoff reads."""
        return frozenset()

    @property
    def ends_at_hit(self) -> bool:
        """Whether the prices after a hit are of no account, so that the path need not be walked further."""
        return False

    @property
    def stops(self) -> Array | None:
        """Shape (fixings, assets): prices at or above which, for every asset at once, the claim ends."""
        return None

    @property
    def edges(self) -> list[Edge] | None:
        """For a simulation to smooth over. None if the payoff reads no price, and is linear in what it
        does read."""
        return []

    def later(self, elapsed: float, model: Model) -> Self:
        """The claim as seen a little later, if the spots stay where they are."""
        return replace(self, schedule=self.schedule.later(elapsed))

    @abstractmethod
    def payoff(self, paths: Observations) -> Any:
        """The value today of what each path pays, in array API code."""

    @abstractmethod
    def size(self, spots: Array) -> float:
        """Roughly what one path pays, for the error of a simulation in which none did."""


@dataclass(frozen=True, eq=False)
class Chance(Claim):
    """The probability of a hit, in all or for each date."""

    terminal: Array | None = None
    by_date: bool = False

    ends_at_hit = True
    edges = None

    @property
    def dates(self) -> Array:
        """The times up to which hits are counted."""
        return self.schedule.times[self.schedule.monitored] if self.by_date else super().fixings

    @property
    def fixings(self) -> Array:
        return np.union1d(self.dates, super().fixings)

    def payoff(self, paths: Observations) -> Any:
        """A hit so far, for each of the dates."""
        return 1 - paths.survival[: len(self.dates), ...]

    def size(self, spots: Array) -> float:
        return 1.0


@dataclass(frozen=True)
class Leg:
    """Pays `cash` plus `asset` times the underlying: at the first hit, or at maturity, with or without a
    hit, if the underlying then lies strictly between `above` and `below`."""

    when: When
    cash: float = 0.0
    asset: float = 0.0
    above: float = -np.inf
    below: float = np.inf

    @property
    def reads_price(self) -> bool:
        return bool(self.asset) or self.above > -np.inf or self.below < np.inf

    @property
    def is_never_negative(self) -> bool:
        least = min(
            self.cash + self.asset * edge if self.asset else self.cash for edge in (self.above, self.below)
        )
        return least >= -1e-12 * abs(self.cash)

    def amount(self, underlying: Any, xp: Any) -> Any:
        """What is due at maturity, if the barrier allows it."""
        amount = self.cash + self.asset * underlying
        if self.above > -np.inf:
            amount = xp.where(underlying > self.above, amount, 0.0)
        if self.below < np.inf:
            amount = xp.where(underlying < self.below, amount, 0.0)
        return amount


@dataclass(frozen=True, eq=False)
class Legs(Claim):
    """A sum of legs on one barrier, which covers barrier options, touches, binaries and their kin."""

    legs: tuple[Leg, ...]
    basket: Basket | None = None
    """What the underlying is. The first asset, by default."""

    @property
    def statistics(self) -> frozenset[str]:
        at_hit = [leg for leg in self.legs if leg.when == "at hit"]
        wanted = {
            "hit_discount": any(leg.cash for leg in at_hit),
            "hit_price": any(leg.asset for leg in at_hit),
        }
        return frozenset(name for name, is_wanted in wanted.items() if is_wanted)

    @property
    def ends_at_hit(self) -> bool:
        return not any(leg.reads_price for leg in self.legs if leg.when != "if not hit")

    @property
    def edges(self) -> list[Edge] | None:
        if not any(leg.reads_price for leg in self.legs):
            return None
        assets = self.schedule.lower.shape[1]
        basket = self.basket or Basket(1, np.eye(assets)[0], np.ones(assets))
        if np.isfinite(basket.power) and basket.weights.max() < 1:
            return []  # Where a mean crosses the strike has no formula.
        strikes = {strike for leg in self.legs for strike in (leg.above, leg.below) if np.isfinite(strike)}
        levels = (np.where(basket.weights > 0, strike / basket.scales, -np.inf) for strike in sorted(strikes))
        return [Edge(0, each, needs_all=basket.power < np.inf) for each in levels]

    def from_today(self) -> "Legs":
        """The same claim without `touched`: what a past hit has left of it."""
        if not self.schedule.touched:
            return self
        legs = tuple(replace(leg, when="if not hit") for leg in self.legs if leg.when == "if hit")
        return Legs(self.schedule.without_levels(), legs, self.basket)

    def underlying(self, prices: Any, xp: Any, array: Callable[[Array], Any]) -> Any:
        return prices[..., 0, :] if self.basket is None else self.basket.of(prices, xp, array)

    def payoff(self, paths: Observations) -> Any:
        flows = [flow for leg in self.legs for flow in self._flows(leg, paths)]
        return reduce(add, flows) if flows else paths.xp.zeros_like(paths.survived)

    def _flows(self, leg: Leg, paths: Observations) -> Iterator[Any]:
        if leg.when != "at hit":
            amount = (
                leg.amount(self.underlying(paths.final, paths.xp, paths.array), paths.xp)
                if leg.reads_price
                else leg.cash
            )
            yield (
                float(paths.discounts[-1])
                * amount
                * (1 - paths.survived if leg.when == "if hit" else paths.survived)
            )
            return
        if leg.cash:
            yield leg.cash * paths.hit_discount
        if leg.asset:
            yield leg.asset * paths.hit_price[0, ...]

    def size(self, spots: Array) -> float:
        underlying = abs(float(self.underlying(spots[:, None], np, np.asarray)[0]))
        return max((max(abs(leg.cash), abs(leg.asset) * underlying) for leg in self.legs), default=0.0)


@dataclass(frozen=True, eq=False)
class Extreme(Claim):
    """Pays at maturity how far the extreme price lies beyond `strike`, or beyond the final price."""

    side: Literal[1, -1]
    """1 for the maximum and -1 for the minimum."""
    so_far: float
    """The extreme up to today, or the strike if that is further out."""
    strike: float | None

    @property
    def statistics(self) -> frozenset[str]:
        return frozenset(["high" if self.side > 0 else "low"])

    def payoff(self, paths: Observations) -> Any:
        seen = (paths.high if self.side > 0 else paths.low)[0, ...]
        extreme = paths.xp.maximum(self.side * seen, self.side * self.so_far)
        against = paths.final[0, ...] if self.strike is None else self.strike
        return float(paths.discounts[-1]) * (extreme - self.side * against)

    def size(self, spots: Array) -> float:
        return abs(float(spots[0]))


@dataclass(frozen=True, eq=False)
class Occupation(Claim):
    """Pays at maturity `cash` times the share of the dates, or of the time, spent inside the barriers."""

    cash: float
    accrued: float = 0.0

    edges = None

    def later(self, elapsed: float, model: Model) -> Self:
        claim, schedule = super().later(elapsed, model), self.schedule
        if not schedule.continuous or not schedule.maturity:
            return claim
        inside = ((schedule.lower[0] < model.spots) & (model.spots < schedule.upper[0])).all()
        passed = self.cash * elapsed / schedule.maturity
        return replace(claim, cash=self.cash - passed, accrued=passed * bool(inside))

    @property
    def statistics(self) -> frozenset[str]:
        return frozenset(["share_inside"])

    def payoff(self, paths: Observations) -> Any:
        return float(paths.discounts[-1]) * (self.accrued + self.cash * paths.share_inside)

    def size(self, spots: Array) -> float:
        return abs(self.cash)


@dataclass(frozen=True, eq=False)
class Bespoke(Claim):
    """Pays at maturity whatever a function of the observations says."""

    function: Callable[[Observations], Any]
    times: Array
    observed: frozenset[str] = frozenset()
    scale: float = 1.0

    @property
    def fixings(self) -> Array:
        return self.times

    @property
    def statistics(self) -> frozenset[str]:
        return self.observed

    def later(self, elapsed: float, model: Model) -> Self:
        return replace(super().later(elapsed, model), times=self.times - elapsed)

    def payoff(self, paths: Observations) -> Any:
        amounts, wanted = self.function(paths), paths.survived.shape
        shape = getattr(amounts, "shape", None)
        if shape not in (wanted, (1, *wanted)):
            found = type(amounts).__name__ if shape is None else f"shape {shape}"
            raise InputError(f"A payoff must return one amount for each path, shape {wanted}, not {found}.")
        return float(paths.discounts[-1]) * paths.xp.reshape(
            paths.xp.astype(amounts, paths.xp.float64), wanted
        )

    def size(self, spots: Array) -> float:
        return self.scale


def size_of(claims: Sequence[Claim], model: Model) -> float:
    return max(claim.size(model.spots) for claim in claims)
