"""What a fit aims at. Prices are in units of the spot grown at the rate less the yield, which leaves no drift
and no market, so that equal targets share one fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.formulas.implied import black_derivative, implied_deviation
from gpu_barrier.market.dividends import DividendSchedule
from gpu_barrier.market.smiles import Smiles

TIGHTEST = 1e-3
"""A quote counts as good to half its spread, but to no better than this, in vol."""

LEAST_VALUE = 1e-13
"""Of the forward. A fit's own prices have no digits below it."""


@dataclass(frozen=True, eq=False)
class Targets:
    times: Array
    strikes: Array
    vols: Array
    precisions: Array
    drops: DividendSchedule

    @classmethod
    def of(cls, smiles: Smiles, strikes: Array, drops: DividendSchedule) -> "Targets":
        halves = (smiles.asks - smiles.bids) / 2
        usual = 0 if np.isnan(halves).all() else np.nanmedian(halves)
        return cls(smiles.times, strikes, smiles.vols, np.nan_to_num(halves, nan=usual).clip(TIGHTEST), drops)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Targets) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    @cached_property
    def _content(self) -> tuple[bytes, ...]:
        return tuple(
            each.tobytes() for each in (self.times, self.strikes, self.vols, self.precisions, *self.drops)
        )

    @cached_property
    def forwards(self) -> Array:
        return 1 - np.less_equal.outer(self.drops.times, self.times).T @ self.drops.amounts

    def by_expiry(self) -> Iterator[tuple[float, Array]]:
        """Each time in turn, and the numbers of its quotes."""
        return ((time, np.flatnonzero(self.times == time)) for time in np.unique(self.times).tolist())

    def vols_at(self, values: Array, quotes: Array | slice) -> tuple[Array, Array]:
        """The vols that give some of the quotes these time values, and their slopes in the values."""
        forwards, strikes, roots = self.forwards[quotes], self.strikes[quotes], np.sqrt(self.times[quotes])
        held = values.clip(LEAST_VALUE, (1 - 1e-9) * np.minimum(forwards, strikes))
        deviations = implied_deviation(forwards, strikes, held)
        return deviations / roots, (held == values) / (
            black_derivative(forwards, strikes, deviations) * roots
        )
