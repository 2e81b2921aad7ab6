"""Events say what a claim does on its dates, as a linear map between its states.

CLEAN is the state of the paths that have not hit, which a barrier ends, and ALL is the state of every path.
What is paid after a hit is what ALL gets, less what CLEAN would, so no state is ever entered by a hit.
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
    """Nodes are the grid's prices on a date, which can be compared with a level after any cash dividend.

    A comparison gives each node the share of its hat function that passes, and not just 0 or 1, so that a
    jump in the payoff costs no order of accuracy.
    """

    before: Array
    """The prices before the dividend."""
    dividend: float
    has_atom: bool
    """Whether the first node is a price that paths reach and stay at, so that it passes or fails whole."""

    @property
    def prices(self) -> Array:
        """Return the prices after the dividend, which cannot take a price below zero."""
        return self.before - self.before.clip(0, self.dividend)

    def above(self, level: float) -> Array:
        return self._beyond(level + self.dividend * (level >= 0), self.prices[0] > level)

    def at_or_above(self, level: float) -> Array:
        return self._beyond(level + self.dividend * (level > 0), self.prices[0] >= level)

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
    """An event is what happens to the states at one time."""

    moves: dict[tuple[int, int], Any]
    """The share that goes on at each node, keyed by the state that it leaves and the state that it enters."""
    reports: dict[str, dict[int, Any]]
    """What each state adds to each report at each node. The report "paid" makes the value."""


@dataclass(frozen=True, eq=False)
class Events(ABC):
    """Events describe one claim to the grid. `discounts` says whether the equation is to discount."""

    schedule: Schedule
    discounts: bool = field(default=True, kw_only=True)

    @property
    @abstractmethod
    def first(self) -> Sequence[float]:
        """Return the mass in each state today."""

    @property
    def dates(self) -> Array:
        """Return the times at which something happens other than the monitoring of the barrier."""
        return self.schedule.times[-1:]

    @property
    def levels(self) -> Array:
        """Return the prices at which a payment has a jump or a kink."""
        return np.empty(0)

    @property
    def is_monitored(self) -> Array:
        """Return, for each state, whether a continuous barrier ends it."""
        return np.arange(len(self.first)) == CLEAN

    def at_hit(self, prices: Array) -> Array | float:
        """Return what is paid at once for a hit at each of these prices."""
        return 0.0

    def hit_on(self, nodes: Nodes, lower: float, upper: float) -> Array:
        """Return the share of each node that hits the barrier on a side that counts."""
        if self.schedule.side == "upper":
            return nodes.at_or_above(upper)
        return 1 - nodes.between(lower, upper) - (nodes.at_or_above(upper) if self.schedule.side else 0)

    def has_choice(self, date: int | None) -> bool:
        """Return whether a date's event depends on what the states are worth afterwards."""
        return False

    def barrier_at(self, schedule: Schedule, period: int) -> tuple[float, ...]:
        """Return the levels that `on` takes, for a row of a schedule that has all of this one's rows."""
        return schedule.lower[period, 0], schedule.upper[period, 0]

    @abstractmethod
    def on(
        self, date: int | None, nodes: Nodes, barrier: tuple[float, ...], later: Array | None = None
    ) -> Event:
        """Return the event on one of `dates`, by its index, or at some other time if `date` is None.

        On a date that has a choice, `later` holds the values just after it.
        """


@dataclass(frozen=True, eq=False)
class Survival(Events):
    """These events pay 1 at the hit, and report the survival at each of `times`."""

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
    """These events pay a claim's legs. They have the state ALL only if some leg is paid "if hit"."""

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
        """Return the underlying per unit of price. With one asset, any basket is a multiple of it."""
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
