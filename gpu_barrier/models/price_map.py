"""This module converts between a price and the position, the coordinate that a model steps in its place."""

from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.programs.prices import Prices

ZERO = 1e-12
"""The share of the spot below which a price counts as zero."""


@dataclass(frozen=True, eq=False)
class PriceMap:
    """A price map says that price = offset + scale * g(position + mean).

    The function g is exp if `lognormal`, and otherwise the identity. The position starts at zero, and
    `variance` is its variance. Arrays have a row for each time and a column for each asset.
    """

    offset: Array
    scale: Array
    mean: Array
    variance: Array
    lognormal: bool
    reaches_zero: bool = False
    """Whether the price can reach zero. A logarithm cannot express that, so ZERO stands in for it."""

    def position(self, price: Array | float) -> Array:
        """Return the position of a price, or minus infinity if it is below every possible price."""
        ratio = (price - self.offset) / self.scale
        if self.reaches_zero:
            ratio = np.where(ratio >= 0, np.maximum(ratio, ZERO), 0)
        with np.errstate(divide="ignore"):
            return (np.log(np.maximum(ratio, 0)) if self.lognormal else ratio) - self.mean

    def price(self, position: Array | float, rows: int | slice = slice(None)) -> Array:
        """Return the price at a position, at the times that `rows` selects."""
        moved = position + self.mean[rows]
        return self.offset[rows] + self.scale[rows] * (np.exp(moved) if self.lognormal else moved)

    def prices(self, name: str, unit: Array, precision: str) -> Prices:
        """Return the map from position to price in the form that a path program reads."""
        if self.lognormal:
            with np.errstate(over="ignore"):
                return Prices(
                    name, self.offset, self.scale * np.exp(self.mean), unit.astype(precision), lognormal=True
                )
        return Prices(name, self.offset + self.scale * self.mean, self.scale, unit, lognormal=False)

    def expected_price(self, probability: Array | float, moment: Array | float) -> Array:
        """Return the expectation of the price times the indicator of an event with this probability.

        `moment` is the same expectation of exp(position - variance / 2) if lognormal, or else of the
        position.
        """
        if self.lognormal:
            return self.offset * probability + self.scale * np.exp(self.mean + self.variance / 2) * moment
        return self.offset * probability + self.scale * (self.mean * probability + moment)
