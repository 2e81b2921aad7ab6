"""The Black-Scholes model, and the lognormal map that it shares with displaced diffusion."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.models.base import Model, PriceMap, Terms, check_rate


@dataclass(frozen=True, kw_only=True)
class Lognormal(Model):
    """The price plus a shift is lognormal, and the shift grows at the drift (Jäckel 2006, equation 14)."""

    dividend: Terms = 0.0

    lognormal: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_terms("dividend", check_rate)

    @property
    def shifts(self) -> Array:
        return np.zeros(self.assets)

    @property
    def has_moving_map(self) -> bool:
        return bool((self.shifts * self._growth(np.append(self.bends, checks.MOST_YEARS))).any())

    def price_map(self, times: Array) -> PriceMap:
        growth, variance = self._growth(times), self.variance(times)
        offset = -self.shifts * np.exp(growth) if self.shifts.any() else np.zeros_like(growth)
        scale = np.broadcast_to(self.spots + self.shifts, growth.shape)
        return PriceMap(offset, scale, growth - variance / 2, variance, lognormal=True)

    def _growth(self, times: Array) -> Array:
        if self.drift is not None:
            return self._accrued("drift", times)
        return self._accrued("rate", times) - self._accrued("dividend", times)


@dataclass(frozen=True, kw_only=True)
class BlackScholes(Lognormal):
    """Lognormal prices.

    Parameters
    ----------
    spot
        Today's price, or one for each asset.
    vol, dividend
        A number or a `Curve`, or one for each asset.
    rate
        Continuously compounded, as a number or a `Curve`. It discounts.
    drift
        Replaces the rate less the dividend, for real-world probabilities. Prices refuse it.
    correlation
        One number for all pairs, or a matrix. Needed with several assets.
    asset_names
        One for each asset. They label the result, and pick and order the assets of a `correlation` that is a
        data frame with names.
    """

    def __post_init__(self) -> None:
        checks.numbers("spot", self.spot, above=0)
        super().__post_init__()
