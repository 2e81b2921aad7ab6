"""This module holds the mixture of tilts that importance sampling uses, and the time step that applies it.

A tilt is a drift added to the random draws. Each path picks at random one aim, which is a tilt of one asset
towards one of its levels, or else goes untilted. The path's weight is the likelihood ratio of the whole
mixture. A hit by an asset that the path was not aimed at therefore still has a small weight, and the standard
error stays reliable when several assets are about equally likely to hit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add, or_

import numpy as np
from scipy.special import ndtri

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import FAR
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State, Table
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.models.step import Amended, Step, in_precision
from gpu_barrier.models.walk import Walk
from gpu_barrier.programs.parts import Spread

MOST_LOG_ODDS = {"float32": 80.0, "float64": 700.0}
"""The cap on the logarithm of a likelihood ratio in each precision, so that its exponential is finite."""
LEAST_FLOAT32_WEIGHT = 1e-25


@dataclass(frozen=True, eq=False, kw_only=True)
class Tilts:
    """Tilts describe a mixture of aims: the drift of each, and the share of the paths that follow it."""

    drifts: Array
    """The shift of each draw, per unit of its time step's standard deviation times `Step.relative_vol`.

    The shape is (aims, draws, pieces, assets), where the pieces are equal parts of the time to maturity.
    """
    shares: Array
    """The share of the paths that follow each aim, with shape (aims, assets). The rest go untilted."""
    weight: float
    """Roughly the largest weight that one path's hit can have."""
    soonest: float
    """The time of the earliest hit that a significant share of the paths aim at."""
    distance: float
    """The distance of the least likely hit that a significant share aim at, in standard deviations."""

    def steps_for(self, schedule: Schedule) -> Schedule:
        """Return the schedule with the extra time steps that tilted paths need.

        A first step of zero length picks the aim. A continuous hit is weighted at the end of its time step,
        so steps must be short enough that the tilt shifts none by much more than its standard deviation.
        """
        if not schedule.continuous:
            return schedule.with_today()
        schedule = schedule.including(self.soonest * 2.0 ** np.arange(1, 64))
        return schedule.in_steps(
            self.distance**2 * schedule.maturity / np.maximum(schedule.starts, 2 * self.soonest)
        )


def objection_to_tilts(trade: Trade) -> str | None:
    """Return why importance sampling cannot take the trade, in words that follow its name, or else None."""
    if len(trade.claims) > 1 or trade.claim.reads_price_without_hit:
        return "is for hit, passage, touches and knock-in options"
    if trade.claim.terminal is not None:
        return "cannot pin paths to a terminal price, for which there is method exact"
    if trade.timeline.needs_all:
        return "aims at one asset at a time, and so does not take hit_needs all"
    return None


def pieces_of(walk: Walk, count: int) -> Array:
    """Return the piece in which each time step's midpoint falls, out of `count` equal pieces of time."""
    return np.minimum((walk.times - walk.duration / 2) / walk.times[-1] * count, count - 1).astype(int)


class Tilted(Amended):
    """A tilted step wraps a model's step, shifts its draws, and keeps the likelihood ratio in `path.weight`.

    The tilt stops when the path hits, so what follows a hit needs no further weight. `path.lot` is the normal
    draw that picks the path's aim, and `path.log_odds_N` is the logarithm of aim N's share times its density
    over the untilted density.
    """

    def __init__(self, inner: Step, tilts: Tilts, walk: Walk, precision: str) -> None:
        aims, _, pieces, assets = tilts.drifts.shape
        self.aims, numbers = range(aims), np.arange(assets)
        shifts = tilts.drifts[:, :, pieces_of(walk, pieces)] * walk.deviation
        edges = ndtri(np.append(0, tilts.shares.cumsum())).clip(-FAR)
        by_row = {f"shift_{aim}_{draw}": shifts[aim, draw] for aim, draw in np.ndindex(shifts.shape[:2])}
        fixed = {
            "untilted": 1 - tilts.shares.sum(),
            "most_log_odds": MOST_LOG_ODDS[precision],
            "asset_number": numbers,
        }
        for aim in self.aims:
            fixed[f"lot_from_{aim}"], fixed[f"lot_to_{aim}"] = edges[aim * assets + numbers + [[0], [1]]]
            fixed[f"log_share_{aim}"] = np.log(np.maximum(tilts.shares[aim], 1e-300))
        if assets > 1:
            fixed["correlations"] = walk.correlation.reshape(1, -1)
        table = Table(in_precision(by_row, precision), in_precision(fixed, precision))
        super().__init__(inner, table | Table({"draws_lot": np.arange(len(walk)) == 0}))

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        super().start(xp, path, row)
        path.lot = path.weight = row.untilted
        for aim in self.aims:
            setattr(path, f"log_odds_{aim}", getattr(row, f"log_share_{aim}"))

    def normals(self, xp: Namespace, path: State, draws: Sequence[Value], row: Row) -> Sequence[Value]:
        normals = super().normals(xp, path, draws, row)
        path.lot = xp.where(row.draws_lot, xp.sum(xp.where(row.asset_number < 1, normals[0], 0.0)), path.lot)
        return normals

    def move(self, xp: Namespace, path: State, normals: Sequence[Value], row: Row) -> Spread:
        is_alive = path.survival if path.survival.dtype == xp.bool else path.survival > 0
        gain = self.relative_vol(xp, path, row)
        shifts = [
            [
                xp.where(is_alive, gain * getattr(row, f"shift_{aim}_{draw}"), 0.0)
                for draw in range(self.draws)
            ]
            for aim in self.aims
        ]
        normals = list(map(add, normals, self._pushes(xp, path.lot, shifts, row)))
        odds = []
        for aim, its_shifts in enumerate(shifts):
            gains = (
                shift * (normal - 0.5 * shift) for shift, normal in zip(its_shifts, normals, strict=True)
            )
            setattr(path, f"log_odds_{aim}", logs := reduce(add, gains, getattr(path, f"log_odds_{aim}")))
            odds.append(xp.exp(xp.minimum(logs, row.most_log_odds)))
        path.weight = 1 / (row.untilted + xp.sum(reduce(add, odds)))
        return self.inner.move(xp, path, normals, row)

    def _pushes(self, xp: Namespace, lot: Value, shifts: list[list[Value]], row: Row) -> list[Value]:
        """Return the shift of each draw under the aim that this path picked.

        The other assets' prices follow the aimed asset according to their correlations with it.
        """
        chosen = [
            (lot > getattr(row, f"lot_from_{aim}")) & (lot <= getattr(row, f"lot_to_{aim}"))
            for aim in self.aims
        ]
        pushes = [
            reduce(
                add,
                (xp.where(is_chosen, shift, 0.0) for is_chosen, shift in zip(chosen, by_aim, strict=True)),
            )
            for by_aim in zip(*shifts, strict=True)
        ]
        if (assets := len(self.unit)) > 1:
            asset = xp.sum(xp.where(reduce(or_, chosen), row.asset_number, 0.0))
            pushes[0] = xp.sum(pushes[0]) * xp.look_up(row.correlations, assets * asset + row.asset_number)
        return pushes
