"""This module holds the view of a batch of simulated paths that a `Payoff` function receives."""

from collections.abc import Callable, Mapping
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cpu_fallback.arrays import Array
from gpu_barrier.core.errors import InputError
from gpu_barrier.programs.parts import FixingDates

STATISTICS = ("low", "high", "share_inside", "hit_discount", "hit_price")
"""The observations that take extra work to record, and that a payoff must list in `observe`."""

MOST_CONSTANTS = 64
"""The most arrays that one `Constants` keeps on the device."""


class Constants:
    """This cache copies arrays to the device only once, since every batch asks for the same few."""

    def __init__(self, to_device: Callable[[Array], Any]) -> None:
        self._to_device = to_device
        self._sent: dict[tuple[tuple[int, ...], bytes], Any] = {}

    def __call__(self, values: Array) -> Any:
        key = values.shape, values.tobytes()
        if (found := self._sent.get(key)) is None:
            found = self._to_device(values.copy())
            if len(self._sent) < MOST_CONSTANTS:
                self._sent[key] = found
        return found


class Observations:
    """A `Payoff` function receives this batch of simulated paths. You never need to build one.

    The arrays belong to the module `xp`, which is numpy on the CPU and CuPy on the GPU, and the paths run
    along their last axis. The fixings are the payoff's own dates. To read `low`, `high`, `share_inside`,
    `hit_discount` or `hit_price`, list it in the payoff's `observe`.
    """

    def __init__(
        self, record: Mapping[str, Any], dates: FixingDates, xp: ModuleType, constants: Constants
    ) -> None:
        self._record, self._dates, self._constants = record, dates, constants
        self.xp = xp
        """The array module of the paths. Use its functions, so that the payoff also runs on a GPU."""
        self.times = dates.times.copy()
        """The fixing times in years, as a numpy array. The last is maturity."""
        self.discounts = dates.discounts.copy()
        """The discount factor to each fixing, as a numpy array."""

    def array(self, values: ArrayLike) -> Any:
        """Return your own numbers as an array on the paths' device. Do not change it in place."""
        return self._constants(np.asarray(values, float))

    @cached_property
    def prices(self) -> Any:
        """Return the prices on each fixing, with shape (fixings, assets, paths)."""
        return self._copy(self._record["prices"])

    @cached_property
    def final(self) -> Any:
        """Return the prices at maturity, with shape (assets, paths)."""
        return self._copy(self._record["prices"][-1, ...])

    def at_or_above(self, levels: ArrayLike) -> Any:
        """Return whether every asset is at or above its level, with shape (fixings, paths).

        The levels are prices, and must broadcast to shape (fixings, assets).
        """
        prices = self._dates.prices
        table = np.broadcast_to(np.asarray(levels, float), prices.scale.shape)
        # A path that starts on a level and does not move must meet it, however its price was rounded.
        unmoved = prices.offset + prices.scale if prices.lognormal else prices.offset
        table = np.where(self._dates.positions(table) == 0, unmoved, table)
        return self.xp.all(self._record["prices"] >= self.array(table[:, :, None]), axis=1)

    @cached_property
    def survival(self) -> Any:
        """Return whether the barrier is still unhit at each fixing, with shape (fixings, paths).

        Under discrete monitoring this is 0 or 1. Under continuous monitoring it is the probability of no hit,
        given the simulated points. So multiply by it, and never compare it.
        """
        return self._copy(self._record["survival"])

    @cached_property
    def survived(self) -> Any:
        """Return `survival` at maturity, with shape (paths,)."""
        return self._copy(self._record["survival"][-1, ...])

    @cached_property
    def low(self) -> Any:
        """Return the lowest price on the monitoring dates, with shape (assets, paths)."""
        return self._statistic("low")

    @cached_property
    def high(self) -> Any:
        """Return the highest price on the monitoring dates, with shape (assets, paths)."""
        return self._statistic("high")

    @cached_property
    def share_inside(self) -> Any:
        """Return the share of the monitoring dates strictly inside the barriers, with shape (paths,)."""
        return self._statistic("share_inside")

    @cached_property
    def hit_discount(self) -> Any:
        """Return the value today of 1 paid at the first hit, or 0 if there is none, with shape (paths,)."""
        return self._statistic("hit_discount")

    @cached_property
    def hit_price(self) -> Any:
        """Return the value today of each asset delivered at the first hit, with shape (assets, paths)."""
        return self._statistic("hit_price")

    def _statistic(self, name: str) -> Any:
        if name not in self._record:
            raise InputError(
                f"The payoff reads {name}, which was not recorded. Give Payoff observe=[{name!r}]."
            )
        return self._copy(self._record[name])

    def _copy(self, values: Any) -> Any:
        """Return a copy in float64, because a payoff may change the arrays that it is given."""
        return self.xp.astype(values, self.xp.float64, copy=True)
