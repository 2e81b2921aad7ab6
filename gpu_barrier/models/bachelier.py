"""Bachelier's model."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.models.base import Model, PriceMap


@dataclass(frozen=True, kw_only=True)
class Bachelier(Model):
    """Normal prices, which may be negative.

    `vol` and `drift` are in price units a year. `drift` defaults to zero, and `rate` only discounts.
    The other parameters are those of `BlackScholes`, without `dividend`.
    """

    lognormal: ClassVar[bool] = False

    def price_map(self, times: Array) -> PriceMap:
        variance = self.variance(times)
        mean = np.zeros_like(variance) if self.drift is None else self._accrued("drift", times)
        return PriceMap(
            np.broadcast_to(self.spots, mean.shape), np.ones_like(mean), mean, variance, lognormal=False
        )
