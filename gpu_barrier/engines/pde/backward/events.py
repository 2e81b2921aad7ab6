"""What each kind of claim does on its dates, as a linear map between its states.

CLEAN is the state of the paths that have not hit, which a barrier ends. What is paid after a hit is what
all paths get, less what those would, so no state is ever entered by a hit.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.legs import Legs
from gpu_barrier.core.schedule import Schedule

CLEAN, ALL = range(2)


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

    @property
    def is_watched(self) -> Array:
        """Which states a continuous barrier ends."""
        return np.arange(len(self.first)) == CLEAN

    def at_hit(self, prices: Array) -> Array | float:
        return 0.0

    def hit_on(self, nodes: Nodes, lower: float, upper: float) -> Array:
        """The share of each node that makes a hit that counts."""
        if self.schedule.side == "upper":
            return nodes.at_or_above(upper)
        return 1 - nodes.between(lower, upper) - (nodes.at_or_above(upper) if self.schedule.side else 0)

    def has_choice(self, date: int | None) -> bool:
        """Whether what happens depends on what the states are worth afterwards."""
        return False

    def barrier_at(self, schedule: Schedule, period: int) -> tuple[float, ...]:
        """The levels that `on` takes, on a row of a schedule that includes this one."""
        return schedule.lower[period, 0], schedule.upper[period, 0]

    @abstractmethod
    def on(
        self, date: int | None, nodes: Nodes, barrier: tuple[float, ...], later: Array | None = None
    ) -> Event:
        """At one of `dates` or at some other time. Where there is a choice, `later` has the values after
        it."""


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

    def on(
        self, date: int | None, nodes: Nodes, barrier: tuple[float, ...], later: Array | None = None
    ) -> Event:
        inside = nodes.between(*barrier)
        reports = {"paid": {CLEAN: self.hit_on(nodes, *barrier)}} | (
            {} if date is None else {"survival": {CLEAN: inside}}
        )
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

    def on(
        self, date: int | None, nodes: Nodes, barrier: tuple[float, ...], later: Array | None = None
    ) -> Event:
        (lower, upper), inside = barrier, nodes.between(*barrier)
        moves, paid = (
            {(CLEAN, CLEAN): inside},
            {CLEAN: self.hit_on(nodes, lower, upper) * self.at_hit(nodes.prices)},
        )
        if len(self.first) > 1:
            moves[ALL, ALL], paid[ALL] = np.ones_like(inside), np.zeros_like(inside)
        for leg in [leg for leg in self.claim.legs if leg.when != "at hit" and date is not None]:
            amount, low, high = leg.cash + leg.asset * self._scale * nodes.prices, leg.above, leg.below
            if_clean = amount * nodes.between(max(low / self._scale, lower), min(high / self._scale, upper))
            paid[CLEAN] += -if_clean if leg.when == "if hit" else if_clean
            if leg.when == "if hit":
                paid[ALL] += amount * nodes.between(low / self._scale, high / self._scale)
        return Event(moves, {"paid": paid})
