"""A note finds its performance from its assets: as the worst of them, or as some other basket."""

from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State, Table
from gpu_barrier.contracts.parts.baskets import Basket
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.programs.parts import FixingDates, Move, Observed, OnDates
from gpu_barrier.programs.prices import Prices

MARGIN = 1e-12
"""The relative shift of a level that decides a tie, as in a strict test, however a percentage was rounded."""


@dataclass(frozen=True, eq=False)
class WorstOf:
    """A worst-of note meets a level when every asset is at or above its own.

    The test compares positions, the coordinates that a model steps in place of prices, and so needs no
    exponential.
    """

    basket: Basket
    """The basket that gives the performance. Its scales turn prices into performances."""

    def of(self, xp: Namespace, path: Observed, date: Row) -> Value:
        """Return the note's performance on this date."""
        return self.basket.of(xp, path.prices, date)

    def levels(self, dates: FixingDates, prices: Array) -> Array:
        """Return price levels of shape (dates, assets) in the form that `meets` takes."""
        return dates.positions(prices)

    def meets(self, xp: Namespace, path: Observed, date: Row, level: Value) -> Value:
        return xp.all(path.position >= level)

    def over_strike(self, xp: Namespace, path: Observed, date: Row) -> Value:
        """Return the performance as a share of the strike."""
        return xp.min(path.prices / date.strike)

    def lowest(self, xp: Namespace, path: Observed, date: Row) -> Value:
        """Return the lowest performance on the knock-in dates so far."""
        return xp.min(path.low * date.scales)


class OfBasket(WorstOf):
    """A note on the best asset, or on a mean, compares the basket's performance with each level.

    A level must be the same share of every asset's initial price, so the first asset's stands for them all.
    """

    def levels(self, dates: FixingDates, prices: Array) -> Array:
        return prices[:, 0] * self.basket.scales[0] * (1 - MARGIN / 2)

    def meets(self, xp: Namespace, path: Observed, date: Row, level: Value) -> Value:
        return self.of(xp, path, date) >= level

    def over_strike(self, xp: Namespace, path: Observed, date: Row) -> Value:
        return self.of(xp, path, date) / xp.min(date.strike * date.scales)

    def lowest(self, xp: Namespace, path: Observed, date: Row) -> Value:
        return path.lowest


@dataclass(frozen=True, eq=False)
class BasketBarrier(OnDates):
    """This monitor tests a basket's performance on the knock-in dates, and tracks its `lowest` value."""

    basket: Basket
    prices: Prices
    """The map from positions to prices at the end of each time step."""
    schedule: Schedule

    is_by_asset = False

    @property
    def sides(self) -> list[str]:
        return ["lower"]

    def monitored(self, xp: Namespace, position: Value, row: Row) -> Value:
        return self.basket.of(xp, self.prices.at(xp, position, row), row)

    @property
    def table(self) -> Table:
        levels = self.schedule.lower[:, 0] * self.basket.scales[0] * (1 + MARGIN / 2)
        by_row = {"lower": levels, "is_watched": self.schedule.monitored}
        own = Table(by_row, {"untouched": np.asarray(not self.schedule.touched)})
        return own | self.basket.table | self.prices.table

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        path.survival, path.lowest = row.untouched, np.inf

    def step(self, xp: Namespace, path: State, move: Move, row: Row) -> None:
        performance = self.monitored(xp, move.end, row)
        path.survival = path.survival & (performance > row.lower)
        path.lowest = xp.where(row.is_watched, xp.minimum(path.lowest, performance), path.lowest)
