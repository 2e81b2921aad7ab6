"""These monitors run after the barrier's: they track hits, payments at the hit, time inside and extremes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State, Table
from gpu_barrier.core.schedule import Side
from gpu_barrier.programs.parts import Monitor, Move, Spread
from gpu_barrier.programs.prices import Prices


@dataclass(frozen=True, eq=False)
class Hits(Monitor):
    """This monitor sums the probability of a first hit so far, times the path's weight at that hit."""

    name: Literal["hit", "ended"]
    """The statistic to keep. Payments at the hit follow "hit", and not "ended"."""
    side: Side | None
    """The side whose hits count, or None if both do."""
    is_weighted: bool
    """Whether the dynamics keep `path.weight`, as they do under importance sampling."""
    precision: str

    @property
    def statistic(self) -> str:
        return self.name

    @property
    def table(self) -> Table:
        return Table(fixed={f"no_{self.name}": np.zeros((), self.precision)})

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        setattr(path, self.name, getattr(row, f"no_{self.name}"))

    def step(self, xp: Namespace, path: State, move: Move, row: Row) -> None:
        none = getattr(row, f"no_{self.name}")
        hit = path.weight if self.is_weighted else none + 1
        is_flag = path.survival.dtype == xp.bool
        factors = [move.survival & ~path.survival if is_flag else move.survival - path.survival]
        if self.side and move.sides:
            factors.append(move.sides[self.side == "upper"])
        for factor in factors:
            hit = xp.where(factor, hit, none) if is_flag else hit * factor
        setattr(path, self.name, getattr(path, self.name) + hit)
        if self.name == "hit":
            move.hit = hit


@dataclass(frozen=True, eq=False)
class HitDiscount(Monitor):
    """This monitor keeps the present value of 1 paid at the first hit."""

    discounts: Array
    """The discount factor for a hit in each time step."""

    statistic = "hit_discount"

    @property
    def table(self) -> Table:
        return Table(by_row={"hit_discount": self.discounts})

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        path.hit_discount = 0.0

    def step(self, xp: Namespace, path: State, move: Move, row: Row) -> None:
        path.hit_discount = _paid_at_hit(xp, path, move, path.hit_discount, row.hit_discount)


@dataclass(frozen=True, eq=False)
class HitPrice(Monitor):
    """This monitor keeps the present value of each asset, delivered at the first hit."""

    worth: Prices
    """The map from positions to discounted prices, for a hit in each time step."""

    statistic = "hit_price"

    @property
    def table(self) -> Table:
        return self.worth.table | Table(fixed={"nothing": np.zeros(len(self.worth.unit))})

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        path.hit_price = row.nothing

    def step(self, xp: Namespace, path: State, move: Move, row: Row) -> None:
        path.hit_price = _paid_at_hit(xp, path, move, path.hit_price, self.worth.at(xp, move.end, row))


def _paid_at_hit(xp: Namespace, path: State, move: Move, so_far: Value, amount: Value) -> Value:
    """Return the value so far of a payment at the hit, after a step in which a hit would pay `amount`."""
    if move.hit is not None:
        return so_far + move.hit * amount
    if path.survival.dtype == xp.bool:  # A barrier on dates is hit once, and with certainty.
        return xp.where(move.survival & ~path.survival, amount, so_far)
    return so_far + (move.survival - path.survival) * amount


@dataclass(frozen=True, eq=False)
class ShareInside(Monitor):
    """This monitor sums the shares of the time steps that end strictly inside the bounds."""

    shares: Array
    """Each step's share of the monitored time."""
    is_count: bool = True
    """Whether each step is either wholly inside or wholly outside, as it is without smoothing."""

    statistic = "share_inside"

    @property
    def table(self) -> Table:
        weights = self.shares / self.shares.max()
        if self.is_count and np.isin(weights, (0, 1)).all():  # A count is exact in the quicker float32.
            weights = weights.astype(np.float32)
        return Table({"inside_weight": weights}, {"no_weight": np.zeros((), weights.dtype)})

    @property
    def date_table(self) -> Table:
        return Table(fixed={"whole_share": self.shares.max()})

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        path.weight_inside = row.no_weight

    def step(self, xp: Namespace, path: State, move: Move, row: Row) -> None:
        is_flag = move.inside.dtype == xp.bool
        weight = xp.where(move.inside, row.inside_weight, 0.0) if is_flag else move.inside * row.inside_weight
        path.weight_inside = path.weight_inside + weight

    def read(self, xp: Namespace, path: State, date: Row) -> Value:
        return path.weight_inside * date.whole_share


@dataclass(frozen=True, eq=False, kw_only=True)
class Extremum(Monitor):
    """This monitor keeps the lowest or the highest price of each asset."""

    side: Literal["low", "high"]
    drift: Array
    """The drift to add to the position at the end of each step. It is infinite where no price is sampled."""
    between_steps: bool
    """Whether to draw the extreme of the Brownian bridge across each step."""
    prices: Prices
    """The map from a position plus its drift to a price. If the map changes from step to step, the extreme is
    kept as a price."""

    @property
    def statistic(self) -> str:
        return self.side

    @property
    def spare_draws(self) -> int:
        return 2 if self.between_steps else 0

    @property
    def _in_prices(self) -> bool:
        return self.prices.scale.ndim == 2

    @property
    def table(self) -> Table:
        before = np.vstack([np.zeros_like(self.drift[:1]), self.drift[:-1]])
        dtype = float if self._in_prices else self.drift.dtype
        unseen = np.full(self.drift.shape[1], np.inf if self.side == "low" else -np.inf, dtype)
        table = Table(
            by_row={f"{self.side}_drift": self.drift, f"{self.side}_drift_before": before},
            fixed={f"{self.side}_unseen": unseen},
        )
        return table | self.prices.table if self._in_prices else table

    @property
    def date_table(self) -> Table:
        return Table() if self._in_prices else self.prices.table

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        setattr(path, self.side, getattr(row, f"{self.side}_unseen"))

    def step(self, xp: Namespace, path: State, move: Move, row: Row) -> None:
        reached = move.end + getattr(row, f"{self.side}_drift")
        if self.between_steps:
            start = move.start + getattr(row, f"{self.side}_drift_before")
            reach = _bridge_reach(xp, reached - start, move, -1 if self.side == "low" else 1)
            reached = (start + reached + (-reach if self.side == "low" else reach)) * 0.5
        if self._in_prices:
            reached = self.prices.at(xp, xp.double(reached), row)
        further = xp.minimum if self.side == "low" else xp.maximum
        setattr(path, self.side, further(getattr(path, self.side), reached))

    def read(self, xp: Namespace, path: State, date: Row) -> Value:
        extreme = super().read(xp, path, date)
        return extreme if self._in_prices else self.prices.at(xp, extreme, date)


def _bridge_reach(xp: Namespace, rise: Value, move: Move, side: int) -> Value:
    """Draw twice the distance from the mean of a bridge's ends to its extreme, with the exact distribution.

    The sum of two squared normals is -2 log U for a uniform U, which inverts the reflection formula.
    """
    (first, second), spread = move.spare, move.spread
    squares = first * first + second * second
    reach = xp.sqrt(rise * rise + spread.deviation * spread.deviation * squares)
    if type(spread) is Spread:
        return reach
    # The vol on the way to the extreme depends on where the extreme is, so the first answer is only a guess.
    variance = spread.towards(xp, side, (reach + side * rise) * 0.5, (reach - side * rise) * 0.5)
    return xp.sqrt(rise * rise + variance * squares)
