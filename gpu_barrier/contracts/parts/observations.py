"""What a payoff sees of a batch of simulated paths."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import Observed
from gpu_barrier.core.errors import InputError
from gpu_barrier.models.base import PriceMap

STATISTICS = ("low", "high", "share_inside", "hit_discount", "hit_price")
"""What costs extra to record, and so has to be asked for."""

MOST_CONSTANTS = 64


@dataclass(frozen=True, eq=False)
class Lens:
    """Turns a backend's record into prices. It is the same for every batch of a simulation."""

    xp: ModuleType
    to_device: Callable[[Array], Any]
    statistics: frozenset[str]
    steps: Array
    times: Array
    """Of every recorded row."""
    fixings: Array
    """The rows that the payoff asked for."""
    discounts: Array
    unit: Array
    """For each asset, the position that the backend calls 1."""
    prices: PriceMap
    within: PriceMap
    """At the moment of each row's step at which a hit or an extreme is taken to fall."""
    within_discounts: Array
    touched: bool
    _constants: dict[tuple[tuple[int, ...], bytes], Any] = field(default_factory=dict)

    def constant(self, values: Array) -> Any:
        """The values on the device. Every batch asks for the same few, so they are sent only once."""
        key = values.shape, values.tobytes()
        if (found := self._constants.get(key)) is None:
            found = self.to_device(values.copy())
            if len(self._constants) < MOST_CONSTANTS:
                self._constants[key] = found
        return found


class Observations:
    """A batch of paths, as arrays of `xp`: numpy on the CPU, CuPy on the GPU. Paths run along the last axis.

    Payoffs receive one; there is no need to build one.
    """

    def __init__(self, seen: Observed, lens: Lens) -> None:
        self._seen, self._lens = seen, lens
        self.xp = lens.xp
        """The array namespace. Use its functions, not numpy's."""
        self.times = lens.times[lens.fixings]
        """The fixing times, as a numpy array. The last is maturity."""
        self.discounts = lens.discounts[lens.fixings]
        """The discount factor to each fixing, as a numpy array."""

    def array(self, values: ArrayLike) -> Any:
        """Numbers of your own, put where the paths are. Do not change the array in place."""
        return self._lens.constant(np.asarray(values, float))

    @cached_property
    def prices(self) -> Any:
        """Shape (fixings, assets, paths)."""
        lens = self._lens
        return self._price(self._at_fixings(self._seen.position), lens.prices, lens.prices.mean, lens.fixings)

    @cached_property
    def final(self) -> Any:
        """The prices at maturity. Shape (assets, paths)."""
        prices = self._lens.prices
        return self._price(self._seen.position[-1:, ...], prices, prices.mean, slice(-1, None))[0, ...]

    def at_or_above(self, levels: ArrayLike) -> Any:
        """Whether every asset is at or above its level. Shape (fixings, paths).

        The levels broadcast to shape (fixings, assets). This is quicker than comparing `prices`.
        """
        xp, lens = self.xp, self._lens
        table = np.zeros_like(lens.prices.mean)
        table[lens.fixings] = levels
        bounds = self.array((lens.prices.position(table) / lens.unit)[lens.fixings, :, None])
        return xp.all(self._at_fixings(self._seen.position) >= bounds, axis=1)

    @cached_property
    def survival(self) -> Any:
        """No hit up to each fixing: 0 or 1 on discrete dates, and the chance of it, given the simulated
        points, under a continuous barrier. So multiply by it; never compare it. Shape (fixings, paths)."""
        return self._untouched(self._at_fixings(self._seen.survival))

    @cached_property
    def survived(self) -> Any:
        """The survival to maturity. Shape (paths,)."""
        return self._untouched(self._seen.survival[-1, ...])

    @cached_property
    def low(self) -> Any:
        """The lowest monitored price. Shape (assets, paths)."""
        return self.xp.min(self._price(self._asked("low", self._seen.low), self._lens.within), axis=0)

    @cached_property
    def high(self) -> Any:
        """The highest monitored price. Shape (assets, paths)."""
        return self.xp.max(self._price(self._asked("high", self._seen.high), self._lens.within), axis=0)

    @property
    def share_inside(self) -> Any:
        """The share of the dates, or of the time, spent strictly inside the barriers. Shape (paths,)."""
        return self._asked("share_inside", self._seen.when_inside)

    @property
    def hit_discount(self) -> Any:
        """The value today of 1 paid at the first hit, and zero without one. Shape (paths,)."""
        return self._untouched(self._asked("hit_discount", self._seen.at_hit))

    @cached_property
    def hit_price(self) -> Any:
        """The value today of each asset, delivered at the first hit. Shape (assets, paths)."""
        xp, lens = self.xp, self._lens
        survival = xp.astype(self._asked("hit_price", self._seen.survival), xp.float64)
        hits = xp.concat([1 - survival[:1, ...], survival[:-1, ...] - survival[1:, ...]])
        # Prices are martingales but for their drift, so the price at the end of a step, less that drift,
        # stands in for the price at a hit within it.
        convexity = (lens.prices.variance - lens.within.variance) / 2 if lens.prices.lognormal else 0
        prices = self._price(self._seen.position, lens.within, lens.within.mean - convexity)
        worth = hits * self.array(lens.within_discounts[:, None])
        return self._untouched(xp.sum(prices * xp.expand_dims(worth, axis=1), axis=0))

    def _price(
        self, position: Any, prices: PriceMap, mean: Array | None = None, rows: Any = slice(None)
    ) -> Any:
        moved = position * self.array(self._lens.unit[:, None])  # In float64 from here on.
        if mean is not None:
            moved += self.array(mean[rows, :, None])
        if prices.lognormal:
            moved = self.xp.exp(moved)
            moved *= self.array(prices.scale[rows, :, None])
        if prices.offset.any():
            moved += self.array(prices.offset[rows, :, None])
        return moved

    def _at_fixings(self, rows: Any) -> Any:
        fixings = self._lens.fixings
        if len(fixings) in (1, len(self._lens.times)):
            return rows[int(fixings[0]) :, ...]
        return self.xp.take(rows, self._lens.to_device(fixings), axis=0)

    def _untouched(self, amounts: Any) -> Any:
        amounts = self.xp.astype(amounts, self.xp.float64, copy=False)
        return self.xp.zeros_like(amounts) if self._lens.touched else amounts

    def _asked(self, statistic: str, record: Any) -> Any:
        if statistic not in self._lens.statistics:
            raise InputError(
                f"The payoff reads {statistic}, which was not recorded. Give Payoff observe=[{statistic!r}]."
            )
        return record
