"""What each kind of claim does on its dates, as a linear map between its states.

State 0 is always that of the paths that have not hit, which a barrier ends. What is paid after a hit is what
all paths get, less what those would, so no state is ever entered by a hit.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.note.rule import Autocall
from gpu_barrier.contracts.parts.legs import Legs
from gpu_barrier.core.schedule import Schedule

CLEAN, ALL, OWED = range(3)


@dataclass(frozen=True, eq=False)
class Nodes:
    """The prices on a date, after its dividend. A test of a level gives each node the share of its hat
    function that passes, so that a jump costs no order of accuracy."""

    before: Array
    drop: float
    has_atom: bool
    """The first node is a price that paths reach and stay at."""

    @property
    def prices(self) -> Array:
        return self.before - self.before.clip(0, self.drop)

    def above(self, level: float) -> Array:
        return self._beyond(level + self.drop * (level >= 0), self.prices[0] > level)

    def at_or_above(self, level: float) -> Array:
        return self._beyond(level + self.drop * (level > 0), self.prices[0] >= level)

    def between(self, low: float, high: float) -> Array:
        return np.maximum(self.above(low) - self.at_or_above(high), 0)

    def _beyond(self, level: float, first_passes: bool) -> Array:
        nodes, cell = self.before, self.before.searchsorted(level, "right") - 1
        shares = (nodes >= level).astype(float)
        if 0 <= cell < len(nodes) - 1:
            left, width, right = np.diff(nodes[np.clip(cell + np.arange(-1, 3), 0, len(nodes) - 1)])
            below = (level - nodes[cell]) / width
            shares[cell] = (1 - below) ** 2 * width / (left + width)
            shares[cell + 1] = 1 - below**2 * width / (width + right)
        if self.has_atom:
            shares[0] = first_passes
        return shares


class Event(NamedTuple):
    moves: dict[tuple[int, int], Any]
    """From one state and to another: how much goes on, at each node."""
    reports: dict[str, dict[int, Any]]
    """For each name, what each state adds at each node. "paid" makes the value."""


@dataclass(frozen=True, eq=False)
class Events(ABC):
    schedule: Schedule
    discounts: bool = field(default=True, kw_only=True)

    @property
    @abstractmethod
    def first(self) -> Sequence[float]:
        """How much there is of each state today."""

    @property
    def dates(self) -> Array:
        """On which something happens besides a look at the barrier."""
        return self.schedule.times[-1:]

    @property
    def levels(self) -> Array:
        """At which a payment jumps or bends."""
        return np.empty(0)

    def at_hit(self, prices: Array) -> Array | float:
        return 0.0

    @abstractmethod
    def on(self, date: int | None, nodes: Nodes, lower: float, upper: float) -> Event:
        """At one of `dates` or at some other time, with the levels of the barrier then."""


@dataclass(frozen=True, eq=False)
class Survival(Events):
    """Pays 1 at the hit."""

    times: Array
    first = (1.0,)

    @property
    def dates(self) -> Array:
        return self.times

    def at_hit(self, prices: Array) -> float:
        return 1.0

    def on(self, date: int | None, nodes: Nodes, lower: float, upper: float) -> Event:
        inside = nodes.between(lower, upper)
        reports = {"paid": {CLEAN: 1 - inside}} | ({} if date is None else {"survival": {CLEAN: inside}})
        return Event({(CLEAN, CLEAN): inside}, reports)


@dataclass(frozen=True, eq=False)
class LegEvents(Events):
    claim: Legs

    @property
    def first(self) -> Sequence[float]:
        return (1.0, 1.0) if any(leg.when == "if hit" for leg in self.claim.legs) else (1.0,)

    @property
    def levels(self) -> Array:
        strikes = [edge for leg in self.claim.legs for edge in (leg.above, leg.below)]
        return np.array(strikes) / self._scale

    @property
    def _scale(self) -> float:
        """With one asset every basket is a multiple of its price."""
        return 1.0 if self.claim.basket is None else self.claim.basket.scales.item()

    def at_hit(self, prices: Array) -> Array | float:
        return sum(leg.cash + leg.asset * prices for leg in self.claim.legs if leg.when == "at hit")

    def on(self, date: int | None, nodes: Nodes, lower: float, upper: float) -> Event:
        inside = nodes.between(lower, upper)
        moves, paid = {(CLEAN, CLEAN): inside}, {CLEAN: (1 - inside) * self.at_hit(nodes.prices)}
        if len(self.first) > 1:
            moves[ALL, ALL], paid[ALL] = np.ones_like(inside), np.zeros_like(inside)
        for leg in [leg for leg in self.claim.legs if leg.when != "at hit" and date is not None]:
            amount, low, high = leg.cash + leg.asset * self._scale * nodes.prices, leg.above, leg.below
            if_clean = amount * nodes.between(max(low / self._scale, lower), min(high / self._scale, upper))
            paid[CLEAN] += -if_clean if leg.when == "if hit" else if_clean
            if leg.when == "if hit":
                paid[ALL] += amount * nodes.between(low / self._scale, high / self._scale)
        return Event(moves, {"paid": paid})


@dataclass(frozen=True, eq=False)
class NoteEvents(Events):
    """ALL holds the live paths, paid as if they had knocked in. OWED holds them too, each weighted by the
    coupons that it is owed."""

    claim: Autocall

    @property
    def first(self) -> Sequence[float]:
        return (float(not self.schedule.touched), 1.0, self.claim.owed)[: 3 if self.claim.memory else 2]

    @property
    def dates(self) -> Array:
        return self.claim.times

    @property
    def levels(self) -> Array:
        return np.concatenate(
            [self.claim.strikes, self.claim.call_levels[:, 0], self.claim.coupon_levels[:, 0]]
        )

    def on(self, date: int | None, nodes: Nodes, lower: float, upper: float) -> Event:
        claim, clean = self.claim, nodes.above(lower)
        if date is None:
            return Event(
                {(state, state): 1.0 for state in range(len(self.first))} | {(CLEAN, CLEAN): clean}, {}
            )
        call, coupon = claim.call_levels[date, 0], claim.coupons[date]
        is_called, is_met = nodes.at_or_above(call), nodes.at_or_above(claim.coupon_levels[date, 0])
        moves = {(CLEAN, CLEAN): nodes.between(lower, call), (ALL, ALL): 1 - is_called}
        paid = {ALL: claim.call_amounts[date] * is_called + coupon * is_met}
        reports = {"paid": paid, "call": {ALL: is_called}, "unharmed": {CLEAN: np.minimum(clean, is_called)}}
        if claim.memory:
            is_missed = 1 - np.maximum(is_called, is_met)
            moves[OWED, OWED], moves[ALL, OWED], paid[OWED] = is_missed, coupon * is_missed, is_met
        if date == len(claim.times) - 1:
            strike = claim.strikes.item()
            loses = {
                ALL: nodes.between(-np.inf, min(strike, call)),
                CLEAN: -nodes.between(lower, min(strike, call)),
            }
            loss = claim.notional * (1 - nodes.prices / strike)
            paid[ALL] += claim.notional * (1 - is_called) - loss * loses[ALL]
            paid[CLEAN] = (claim.clean_amount - claim.notional) * moves[CLEAN, CLEAN] - loss * loses[CLEAN]
            reports |= {"unharmed": {CLEAN: clean}, "loss": loses}
        return Event(moves, reports)
