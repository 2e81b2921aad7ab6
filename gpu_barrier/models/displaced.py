"""This module has the displaced diffusion model, also called shifted lognormal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.market.inputs import Input, Kind
from gpu_barrier.models.black_scholes import Lognormal


@dataclass(frozen=True, kw_only=True)
class Displaced(Lognormal):
    """In displaced diffusion, the price plus a shift is lognormal.

    The shift grows at the drift, so the forward is that of `BlackScholes`, whose other parameters apply here
    too.

    Parameters
    ----------
    shift
        Today's shift in price units, or one for each asset. The spot plus the shift must be above zero. A
        positive shift gives a downward skew, and lets the price fall below zero.
    vol
        The vol of the price plus the shift, as a number or a `Curve`, or one for each asset.
    """

    shift: float | Sequence[float]

    name: ClassVar[str] = "displaced"
    is_positive: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.numbers("shift", self.shift)
        self._check_terms("shift")
        checks.numbers("spot plus shift", self.spots + self.shifts, above=0)

    @property
    def shifts(self) -> Array:
        return np.broadcast_to(self.shift, self.assets)

    def moved(self, input: Input, by: float) -> Self:
        moved = super().moved(input, by)
        if input.kind is not Kind.TIME:
            return moved
        growth = np.sign(by) * self.growth(np.array([abs(by)]))[0]  # The shift grows with the forward.
        return moved.altered(shift=tuple(self.shifts * np.exp(growth)))
