"""This module puts one asset's quotes into the form that a fit aims at.

Prices are in units of the spot grown at the rate less the dividend yield. That removes the drift and the rest
of the market, so that equal targets can share one cached fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.formulas.implied import black_derivative, implied_deviation
from gpu_barrier.market.dividends import DividendSchedule
from gpu_barrier.market.smiles import Smiles

TIGHTEST = 1e-3
"""The finest precision, in vol, that a quote is credited with, however tight its bid-ask spread."""

LEAST_VALUE = 1e-13
"""The smallest time value that a fit's own prices can resolve, as a share of the forward."""


@dataclass(frozen=True, eq=False)
class Targets:
    """The targets of a fit are the quotes' expiries, strikes and implied vols, with the cash dividends."""

    times: Array
    strikes: Array
    vols: Array
    precisions: Array
    """The error in vol that each quote is allowed: half its bid-ask spread, or the median if it has none."""
    dividends: DividendSchedule

    @classmethod
    def of(cls, smiles: Smiles, strikes: Array, dividends: DividendSchedule) -> "Targets":
        halves = (smiles.asks - smiles.bids) / 2
        usual = 0 if np.isnan(halves).all() else np.nanmedian(halves)
        return cls(
            smiles.times, strikes, smiles.vols, np.nan_to_num(halves, nan=usual).clip(TIGHTEST), dividends
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Targets) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    @cached_property
    def _content(self) -> tuple[bytes, ...]:
        return tuple(
            each.tobytes() for each in (self.times, self.strikes, self.vols, self.precisions, *self.dividends)
        )

    @cached_property
    def forwards(self) -> Array:
        """Return each quote's forward, which is 1 less the cash dividends paid by its expiry."""
        return 1 - np.less_equal.outer(self.dividends.times, self.times).T @ self.dividends.amounts

    def by_expiry(self) -> Iterator[tuple[float, Array]]:
        """Yield each expiry in order, with the indices of its quotes."""
        return ((time, np.flatnonzero(self.times == time)) for time in np.unique(self.times).tolist())

    def vols_at(self, values: Array, quotes: Array | slice) -> tuple[Array, Array]:
        """Return the implied vols of some quotes at these time values, and their derivatives in them."""
        forwards, strikes, roots = self.forwards[quotes], self.strikes[quotes], np.sqrt(self.times[quotes])
        held = values.clip(LEAST_VALUE, (1 - 1e-9) * np.minimum(forwards, strikes))
        deviations = implied_deviation(forwards, strikes, held)
        return deviations / roots, (held == values) / (
            black_derivative(forwards, strikes, deviations) * roots
        )
