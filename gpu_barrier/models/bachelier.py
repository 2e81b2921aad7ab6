"""Bachelier's model."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.models.gaussian import Gaussian
from gpu_barrier.models.price_map import PriceMap


@dataclass(frozen=True, kw_only=True)
class Bachelier(Gaussian):
    """Normal prices, which may be negative.

    `vol` and `drift` are in price units a year. `drift` defaults to zero, and `rate` only discounts.
    The other parameters are those of `BlackScholes`, without `dividend`.
    """

    name: ClassVar[str] = "bachelier"
    lognormal: ClassVar[bool] = False

    def growth(self, times: Array) -> Array:
        return np.zeros((len(times), self.assets)) if self.drift is None else self._accrued("drift", times)

    def forwards(self, times: Array) -> Array:
        paid = [np.less_equal.outer(drops.times, times).T @ drops.amounts for drops in self.drops]
        return self.spots + self.growth(times) - np.transpose(paid)

    def price_map(self, times: Array) -> PriceMap:
        mean = self.growth(times)
        spots = np.broadcast_to(self.spots, mean.shape)
        return PriceMap(spots, np.ones_like(mean), mean, self.variance(times), lognormal=False)
