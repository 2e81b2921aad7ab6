"""How a note reads its assets: as the worst of them, or as some other basket."""

from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State, Table
from gpu_barrier.contracts.parts.baskets import Basket
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.programs.parts import FixingDates, Move, Observed, OnDates
from gpu_barrier.programs.prices import Prices

HAIR = 1e-12
"""The share by which a level moves to make a test strict, whatever the rounding of a percentage."""


@dataclass(frozen=True, eq=False)
class Worst:
    """A level is met when every asset is at or above its own, which takes no exponential to tell."""

    basket: Basket
    """Its scales turn prices into performances."""

    def of(self, xp: Namespace, path: Observed, date: Row) -> Value:
        return self.basket.of(xp, path.prices, date)

    def levels(self, dates: FixingDates, prices: Array) -> Array:
        """As `meets` takes them."""
        return dates.positions(prices)

    def meets(self, xp: Namespace, path: Observed, date: Row, level: Value) -> Value:
        return xp.all(path.position >= level)

    def over_strike(self, xp: Namespace, path: Observed, date: Row) -> Value:
        return xp.min(path.prices / date.strike)

    def lowest(self, xp: Namespace, path: Observed, date: Row) -> Value:
        """On the knock-in dates so far."""
        return xp.min(path.low * date.scales)


class OfBasket(Worst):
    """The best or a mean. Every level is one share of all the initial prices."""

    def levels(self, dates: FixingDates, prices: Array) -> Array:
        return prices[:, 0] * self.basket.scales[0] * (1 - HAIR / 2)

    def meets(self, xp: Namespace, path: Observed, date: Row, level: Value) -> Value:
        return self.of(xp, path, date) >= level

    def over_strike(self, xp: Namespace, path: Observed, date: Row) -> Value:
        return self.of(xp, path, date) / xp.min(date.strike * date.scales)

    def lowest(self, xp: Namespace, path: Observed, date: Row) -> Value:
        return path.lowest


@dataclass(frozen=True, eq=False)
class BasketBarrier(OnDates):
    """Watches the performance on the knock-in dates, and keeps its `lowest` too."""

    basket: Basket
    prices: Prices
    """At the end of each step."""
    schedule: Schedule

    is_by_asset = False

    @property
    def sides(self) -> list[str]:
        return ["lower"]

    def monitored(self, xp: Namespace, position: Value, row: Row) -> Value:
        return self.basket.of(xp, self.prices.at(xp, position, row), row)

    @property
    def table(self) -> Table:
        levels = self.schedule.lower[:, 0] * self.basket.scales[0] * (1 + HAIR / 2)
        by_row = {"lower": levels, "is_watched": self.schedule.monitored}
        own = Table(by_row, {"untouched": np.asarray(not self.schedule.touched)})
        return own | self.basket.table | self.prices.table

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        path.survival, path.lowest = row.untouched, np.inf

    def step(self, xp: Namespace, path: State, move: Move, row: Row) -> None:
        performance = self.monitored(xp, move.end, row)
        path.survival = path.survival & (performance > row.lower)
        path.lowest = xp.where(row.is_watched, xp.minimum(path.lowest, performance), path.lowest)
