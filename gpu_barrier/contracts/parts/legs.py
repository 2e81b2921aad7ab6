"""A leg is a payment that depends on one barrier. Most contracts are sums of legs.

Every engine can price legs.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Literal, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import NUMPY, Namespace, Value
from cpu_fallback.programs import ArrayRow, Reports, Row, State, Table
from gpu_barrier.contracts.parts.baskets import Basket, first_of
from gpu_barrier.contracts.parts.claim import Claim, Edge
from gpu_barrier.programs.parts import FixingDates, Observed
from gpu_barrier.programs.together import Numbered, numbered

When: TypeAlias = Literal["at hit", "if hit", "if not hit"]


@dataclass(frozen=True)
class Leg:
    """A leg pays `cash` plus `asset` times the underlying, at the first hit or at maturity.

    A leg that is due "if hit" or "if not hit" pays at maturity, and only if the underlying then lies strictly
    between `above` and `below`.
    """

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

    @property
    def table(self) -> Table:
        return Table(fixed={name: float(getattr(self, name)) for name in ("cash", "asset", "above", "below")})

    def amount(self, underlying: Array) -> Array:
        return amount_due(NUMPY, underlying, self)


def amount_due(xp: Namespace, underlying: Value, leg: Row) -> Value:
    """Return what a leg pays at maturity, provided that its condition on the barrier holds."""
    in_the_money = (underlying > leg.above) & (underlying < leg.below)
    return xp.where(in_the_money, leg.cash + leg.asset * underlying, 0.0)


@dataclass(frozen=True, eq=False)
class Legs(Claim):
    """This claim sums legs on one barrier, which covers barrier options, touches, binaries and more."""

    legs: tuple[Leg, ...]
    basket: Basket | None = None
    """The underlying of the legs. None means the first asset's price."""

    @property
    def statistics(self) -> frozenset[str]:
        at_hit = [leg for leg in self.legs if leg.when == "at hit"]
        wanted = {
            "hit_discount": any(leg.cash for leg in at_hit),
            "hit_price": any(leg.asset for leg in at_hit),
        }
        return frozenset(name for name, is_wanted in wanted.items() if is_wanted)

    @property
    def is_unbounded(self) -> bool:
        is_capped = np.isfinite(self.schedule.upper[-1]).all()
        legs = [leg for leg in self.legs if not (is_capped and leg.when == "if not hit")]
        return any(leg.asset and leg.below == np.inf for leg in legs)

    @property
    def needs_a_hit(self) -> bool:
        return all(leg.when != "if not hit" for leg in self.legs)

    @property
    def reads_price_without_hit(self) -> bool:
        return any(leg.reads_price for leg in self.legs if leg.when == "if not hit")

    @property
    def is_never_negative(self) -> bool:
        return all(leg.is_never_negative for leg in self.legs)

    @property
    def ends_at_hit(self) -> bool:
        """Return whether the payoff ignores all prices after a hit, so that a path may stop there."""
        return not any(leg.reads_price for leg in self.legs if leg.when != "if not hit")

    @property
    def pays_price_if_hit(self) -> bool:
        return any(leg.reads_price for leg in self.legs if leg.when == "if hit")

    @property
    def edges(self) -> list[Edge] | None:
        if not any(leg.reads_price for leg in self.legs):
            return None
        basket = self._basket
        if np.isfinite(basket.power) and basket.weights.max() < 1:
            return []  # No formula gives the prices at which a mean crosses the strike.
        strikes = {strike for leg in self.legs for strike in (leg.above, leg.below) if np.isfinite(strike)}
        levels = (np.where(basket.weights > 0, strike / basket.scales, -np.inf) for strike in sorted(strikes))
        return [Edge(0, each, needs_all=basket.power < np.inf) for each in levels]

    def from_today(self) -> "Legs":
        """Return a claim of the same value without `touched`, by keeping what a past hit still pays."""
        if not self.schedule.touched:
            return self
        legs = tuple(replace(leg, when="if not hit") for leg in self.legs if leg.when == "if hit")
        return Legs(self.schedule.without_levels(), legs, self.basket)

    @property
    def _basket(self) -> Basket:
        return self.basket or first_of(self.schedule.lower.shape[1])

    def underlying(self, prices: Array) -> Array:
        """Return the underlying at each point, from prices with shape (assets, points)."""
        return (
            prices[0] if self.basket is None else self.basket.of(NUMPY, prices, ArrayRow(self.basket.table))
        )

    def table(self, dates: FixingDates) -> Table:
        return numbered(leg.table for leg in self.legs) | self._basket.table

    def goes_on(self, xp: Namespace, own: State, may_survive: Value) -> Value:
        return may_survive if self.ends_at_hit else True

    @property
    def ending(self) -> Hashable:
        return "at the hit" if self.ends_at_hit else "never"

    def finish(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        flows = list(self._flows(xp, path, date))
        return {"value": reduce(add, flows) if flows else 0 * path.survival}

    def _flows(self, xp: Namespace, path: Observed, date: Row) -> Iterator[Value]:
        """Yield the discounted payments of the legs on one path."""
        for number, leg in enumerate(self.legs):
            terms = Numbered(date, number)
            if leg.when == "at hit":
                if leg.cash:
                    yield terms.cash * path.hit_discount
                if leg.asset:  # Such a leg has only one asset, so the sum just picks it.
                    yield terms.asset * xp.sum(path.hit_price)
                continue
            amount = terms.cash
            if leg.reads_price:
                amount = amount_due(xp, self._basket.of(xp, path.prices, date), terms)
            probability = path.hit if leg.when == "if hit" else path.not_hit
            yield date.discount * amount * probability

    def size(self, spots: Array) -> float:
        underlying = abs(float(self.underlying(spots[:, None])[0]))
        return max((max(abs(leg.cash), abs(leg.asset) * underlying) for leg in self.legs), default=0.0)
