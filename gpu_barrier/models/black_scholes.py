"""The Black-Scholes model, and the lognormal map that it shares with displaced diffusion."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.models.gaussian import Gaussian
from gpu_barrier.models.geometric import Geometric
from gpu_barrier.models.price_map import PriceMap


@dataclass(frozen=True, kw_only=True)
class Lognormal(Gaussian, Geometric):
    """The price plus a shift is lognormal, and the shift grows at the drift (Jäckel 2006, equation 14)."""

    @property
    def shifts(self) -> Array:
        return np.zeros(self.assets)

    @property
    def has_moving_map(self) -> bool:
        return bool((self.shifts * self.growth(np.append(self.breakpoints(0), checks.MOST_YEARS))).any())

    def price_map(self, times: Array) -> PriceMap:
        growth, variance = self.growth(times), self.variance(times)
        offset = -self.shifts * np.exp(growth) if self.shifts.any() else np.zeros_like(growth)
        scale = np.broadcast_to(self.spots + self.shifts, growth.shape)
        return PriceMap(offset, scale, growth - variance / 2, variance, True, self.cash_dividends is not None)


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
    funding_spread
        Added to the rate for discounting only.
    cash_dividends
        Pairs of a time and an amount, as in ``{0.5: 7, 1.5: 7.5}``, or such a schedule for each asset. The
        price drops by the amount, to no less than zero, before any observation of that date.
    drift
        Replaces the rate less the dividend, for real-world probabilities. Prices refuse it.
    correlation
        One number for all pairs, or a matrix. Needed with several assets.
    asset_names
        One for each asset. They label the result, and pick and order the assets of a `correlation` that is a
        data frame with names.
    """

    name: ClassVar[str] = "black-scholes"
