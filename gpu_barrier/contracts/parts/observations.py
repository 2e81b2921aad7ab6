"""What a payoff sees of a batch of simulated paths."""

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
"""What costs extra to record, and so has to be asked for."""

MOST_CONSTANTS = 64


class Constants:
    """Puts numbers on the device. Every batch asks for the same few, so they are sent only once."""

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
    """A batch of paths, as arrays of `xp`: numpy on the CPU, CuPy on the GPU. Paths run along the last axis.

    Payoffs receive one; there is no need to build one.
    """

    def __init__(
        self, record: Mapping[str, Any], dates: FixingDates, xp: ModuleType, constants: Constants
    ) -> None:
        self._record, self._dates, self._constants = record, dates, constants
        self.xp = xp
        """The array namespace. Use its functions, not numpy's."""
        self.times = dates.times.copy()
        """The fixing times, as a numpy array. The last is maturity."""
        self.discounts = dates.discounts.copy()
        """The discount factor to each fixing, as a numpy array."""

    def array(self, values: ArrayLike) -> Any:
        """Numbers of your own, put where the paths are. Do not change the array in place."""
        return self._constants(np.asarray(values, float))

    @cached_property
    def prices(self) -> Any:
        """Shape (fixings, assets, paths)."""
        return self._copy(self._record["prices"])

    @cached_property
    def final(self) -> Any:
        """The prices at maturity. Shape (assets, paths)."""
        return self._copy(self._record["prices"][-1, ...])

    def at_or_above(self, levels: ArrayLike) -> Any:
        """Whether every asset is at or above its level. Shape (fixings, paths).

        The levels broadcast to shape (fixings, assets).
        """
        prices = self._dates.prices
        table = np.broadcast_to(np.asarray(levels, float), prices.scale.shape)
        # A path that has not moved is at a level that it started on, however its price was rounded.
        unmoved = prices.offset + prices.scale if prices.lognormal else prices.offset
        table = np.where(self._dates.positions(table) == 0, unmoved, table)
        return self.xp.all(self._record["prices"] >= self.array(table[:, :, None]), axis=1)

    @cached_property
    def survival(self) -> Any:
        """No hit up to each fixing: 0 or 1 on discrete dates, and the chance of it, given the simulated
        points, under a continuous barrier. So multiply by it; never compare it. Shape (fixings, paths)."""
        return self._copy(self._record["survival"])

    @cached_property
    def survived(self) -> Any:
        """The survival to maturity. Shape (paths,)."""
        return self._copy(self._record["survival"][-1, ...])

    @cached_property
    def low(self) -> Any:
        """The lowest monitored price. Shape (assets, paths)."""
        return self._statistic("low")

    @cached_property
    def high(self) -> Any:
        """The highest monitored price. Shape (assets, paths)."""
        return self._statistic("high")

    @cached_property
    def share_inside(self) -> Any:
        """The share of the dates, or of the time, spent strictly inside the barriers. Shape (paths,)."""
        return self._statistic("share_inside")

    @cached_property
    def hit_discount(self) -> Any:
        """The value today of 1 paid at the first hit, and zero without one. Shape (paths,)."""
        return self._statistic("hit_discount")

    @cached_property
    def hit_price(self) -> Any:
        """The value today of each asset, delivered at the first hit. Shape (assets, paths)."""
        return self._statistic("hit_price")

    def _statistic(self, name: str) -> Any:
        if name not in self._record:
            raise InputError(
                f"The payoff reads {name}, which was not recorded. Give Payoff observe=[{name!r}]."
            )
        return self._copy(self._record[name])

    def _copy(self, values: Any) -> Any:
        """A payoff may change what it is given."""
        return self.xp.astype(values, self.xp.float64, copy=True)
