"""Payments on one barrier, from which most contracts are built, and which every engine prices."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, Literal, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.baskets import Basket
from gpu_barrier.contracts.parts.claim import Claim, Edge
from gpu_barrier.contracts.parts.observations import Observations

When: TypeAlias = Literal["at hit", "if hit", "if not hit"]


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
