"""This module has Bachelier's model, in which prices are normal."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.market import curves
from gpu_barrier.models.gaussian import Gaussian
from gpu_barrier.models.price_map import PriceMap


@dataclass(frozen=True, kw_only=True)
class Bachelier(Gaussian):
    """In Bachelier's model, prices are normal and may be negative: dS = drift dt + vol dW.

    The parameters are those of `BlackScholes`, except that there is no `dividend`, and these three differ.

    Parameters
    ----------
    vol
        The standard deviation of the price's move over a year, in price units, as a number or a `Curve`.
    drift
        The mean move of the price in a year, in price units, as a number or a `Curve`. It defaults to zero.
    rate
        The interest rate, which only discounts, and does not make the price grow.
    """

    name: ClassVar[str] = "bachelier"
    lognormal: ClassVar[bool] = False

    def growth(self, times: Array) -> Array:
        return curves.accrued_by_asset(self.drift or 0.0, self.assets, times)

    def forwards(self, times: Array) -> Array:
        paid = [
            np.less_equal.outer(dates, times).T @ amounts for dates, amounts in self.market.dividend_schedules
        ]
        return self.spots + self.growth(times) - np.transpose(paid)

    def price_map(self, times: Array) -> PriceMap:
        mean = self.growth(times)
        spots = np.broadcast_to(self.spots, mean.shape)
        return PriceMap(spots, np.ones_like(mean), mean, self.variance(times), lognormal=False)
