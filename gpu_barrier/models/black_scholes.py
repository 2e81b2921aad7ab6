"""This module has the Black-Scholes model, and the base that it shares with displaced diffusion."""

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
    """A price plus a shift is lognormal, and the shift grows at the drift (Jäckel 2006, equation 14)."""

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
    """In the Black-Scholes model, prices are lognormal: dS = (rate - dividend) S dt + vol S dW.

    Times are in years. Vols, rates and yields are annual decimals, so 20% is 0.2. With several assets, `vol`,
    `dividend`, `drift` and `cash_dividends` each take one value for all the assets, or a list with one for
    each.

    Parameters
    ----------
    spot
        Today's price, or a list with a price for each of up to 64 assets.
    vol
        The implied vol, as a number or a `Curve`.
    rate
        The continuously compounded interest rate, as a number or a `Curve`. It defaults to zero.
    dividend
        The continuous dividend yield, as a number or a `Curve`. It defaults to zero.
    cash_dividends
        Ex-dividend times with their amounts, as in ``{0.5: 7, 1.5: 7.5}``, or as a list of pairs. The price
        drops by the amount, to no less than zero, before any observation on that date.
    funding_spread
        A spread that is added to the rate for discounting only, and so does not change the forward.
    drift
        A real-world growth rate, as a number or a `Curve`, which replaces the rate less the dividend yield.
        It is for probabilities: asking for a price with it raises an error.
    correlation
        One number for all pairs of assets, or a matrix. It is required when there are several assets.
    asset_names
        A name for each asset, to label the result. If `correlation` is a data frame with named columns, the
        names also pick and order its assets.
    """

    name: ClassVar[str] = "black-scholes"
