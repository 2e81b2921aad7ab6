"""This module has the base of the models whose prices grow at the rate less a dividend yield."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.market.curves import Terms
from gpu_barrier.models.base import Model
from gpu_barrier.models.price_map import PriceMap


@dataclass(frozen=True, kw_only=True)
class Geometric(Model):
    """A geometric model has the market's own forwards, and a position that is the logarithm of a price."""

    dividend: Terms = 0.0

    lognormal: ClassVar[bool] = True
    is_positive: ClassVar[bool] = True

    def growth(self, times: Array) -> Array:
        return self.market.growth(times)

    def forwards(self, times: Array) -> Array:
        return self.market.forwards(times)

    def price_map(self, times: Array) -> PriceMap:
        """Return the map whose position is the log of the price over its forward without cash dividends."""
        growth = self.growth(times)
        spots = np.broadcast_to(self.spots, growth.shape)
        return PriceMap(np.zeros_like(growth), spots, growth, self.variance(times), True, reaches_zero=True)
