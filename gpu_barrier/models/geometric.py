"""Models whose price grows at the rate less a dividend yield, and whose position is a logarithm."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.models.base import Model, Terms, check_rate
from gpu_barrier.models.price_map import PriceMap


@dataclass(frozen=True, kw_only=True)
class Geometric(Model):
    dividend: Terms = 0.0

    lognormal: ClassVar[bool] = True
    is_positive: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_terms("dividend", check_rate)

    def growth(self, times: Array) -> Array:
        if self.drift is not None:
            return self._accrued("drift", times)
        return self._accrued("rate", times) - self._accrued("dividend", times)

    def forwards(self, times: Array) -> Array:
        paid = [
            np.less_equal.outer(drops.times, times).T
            @ (drops.amounts * np.exp(-self.growth(drops.times)[:, asset]))
            for asset, drops in enumerate(self.drops)
        ]
        return (self.spots - np.transpose(paid)) * np.exp(self.growth(times))

    def price_map(self, times: Array) -> PriceMap:
        """The position is the log of the price over a forward that ignores cash dividends."""
        growth = self.growth(times)
        spots = np.broadcast_to(self.spots, growth.shape)
        return PriceMap(np.zeros_like(growth), spots, growth, self.variance(times), True, reaches_zero=True)
