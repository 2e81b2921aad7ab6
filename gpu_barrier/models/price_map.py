"""Between a price and the position that a model steps in its place."""

from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.programs.prices import Prices

ZERO = 1e-12
"""A price under this share of the spot counts as zero."""


@dataclass(frozen=True, eq=False)
class PriceMap:
    """price = offset + scale * g(position + mean), where g is exp or the identity.

    The position is what a simulation steps, and starts at zero. Arrays have a row for each time and a column
    for each asset.
    """

    offset: Array
    scale: Array
    mean: Array
    variance: Array
    lognormal: bool
    reaches_zero: bool = False
    """A lognormal position only tends to minus infinity. If the price can get to zero, ZERO stands in."""

    def position(self, price: Array | float) -> Array:
        """The position at which the price is reached; minus infinity for a price below all possible ones."""
        ratio = (price - self.offset) / self.scale
        if self.reaches_zero:
            ratio = np.where(ratio >= 0, np.maximum(ratio, ZERO), 0)
        with np.errstate(divide="ignore"):
            return (np.log(np.maximum(ratio, 0)) if self.lognormal else ratio) - self.mean

    def price(self, position: Array | float, rows: int | slice = slice(None)) -> Array:
        moved = position + self.mean[rows]
        return self.offset[rows] + self.scale[rows] * (np.exp(moved) if self.lognormal else moved)

    def prices(self, name: str, unit: Array, precision: str) -> Prices:
        """`price`, for a path program."""
        if self.lognormal:
            with np.errstate(over="ignore"):
                return Prices(
                    name, self.offset, self.scale * np.exp(self.mean), unit.astype(precision), lognormal=True
                )
        return Prices(name, self.offset + self.scale * self.mean, self.scale, unit, lognormal=False)

    def expected_price(self, probability: Array | float, moment: Array | float) -> Array:
        """The expectation of the price over an event.

        `moment` is that of exp(position - variance / 2) if lognormal, and of the position otherwise.
        """
        if self.lognormal:
            return self.offset * probability + self.scale * np.exp(self.mean + self.variance / 2) * moment
        return self.offset * probability + self.scale * (self.mean * probability + moment)
