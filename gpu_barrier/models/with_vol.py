"""This module has the base of the models that take a flat vol, or a curve of vols, for each asset."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.market import curves
from gpu_barrier.market.curves import Term, Terms
from gpu_barrier.market.inputs import Input, Kind, Room
from gpu_barrier.models.base import Model


@dataclass(frozen=True, kw_only=True)
class WithVol(Model):
    """A model of this class has a flat vol, or a curve of vols, for each asset."""

    vol: Terms

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_terms("vol", self._check_vol)

    def _check_vol(self, key: str, vol: Term) -> None:
        quotes = checks.numbers(key, curves.quoted(vol), at_least=0)
        if self.lognormal:
            checks.lognormal_vol(quotes)
        curves.check_variance(vol)

    @property
    def vols(self) -> Sequence[Term]:
        return checks.per_asset("vol", self.vol, self.assets)

    @property
    def least_vols(self) -> Array:
        return np.array([curves.quoted(vol).min() for vol in self.vols])

    @property
    def vol_expiries(self) -> list[Array]:
        """Return each asset's pillars. If only some assets have curves, a flat vol has one at infinity."""
        pillars = list(map(curves.pillars, self.vols))
        return [np.array(times or [np.inf]) for times in pillars] if any(pillars) else []

    def variance(self, times: Array) -> Array:
        return curves.accrued_by_asset(self.vol, self.assets, times, power=2)

    def inputs(self, maturity: float) -> Iterator[tuple[Input, Room]]:
        yield from super().inputs(maturity)
        for asset, vol in enumerate(self.vols if self.vol_expiries else ()):
            for pillar, (down, up) in enumerate(curves.room_of_vols(vol)):
                yield Input.vol_pillar(asset, pillar), Room(down, up)

    def moved(self, input: Input, by: float) -> Self:
        if input.kind in (Kind.VOL, Kind.VOL_PILLAR):
            vols = curves.shifted_by_asset(self.vol, self.assets, input.assets, by, *input.place)
            return self.altered(vol=vols)
        moved = super().moved(input, by)
        if input.kind is Kind.TIME:  # The forward vols stay as they were.
            return moved.altered(vol=curves.later_by_asset(self.vol, by, power=2))
        return moved

    def _curve_times(self, times_of: Callable[[Term], Sequence[float]], lag: float) -> list[float]:
        own = [time for vol in curves.listed(self.vol) for time in times_of(vol)]
        return [*super()._curve_times(times_of, lag), *own]
