"""Local volatility: fitted to quotes, or a function of the user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.models.quoted import Quoted
from gpu_barrier.models.step import Step
from gpu_barrier.models.table_step import TableStep
from gpu_barrier.models.vol_fields import FittedVol, FunctionVol, VolField
from gpu_barrier.models.walk import Walk

VolFunction: TypeAlias = Callable[[float, Array], Any]


@dataclass(frozen=True, kw_only=True)
class LocalVol(Quoted):
    """Prices whose vol depends on the time and on the price itself.

    Parameters
    ----------
    vol_surface
        A `Surface`, or one for each asset, to which the local vol is fitted. Any rates and forwards in it
        serve unless `rate` or dividends are given.
    quoted_spot
        The spot when the quotes were taken. It defaults to `spot`.
    sticky
        What stays put when the spot moves from there: the implied vol of each ``"strike"``, that of each
        ``"moneyness"``, or the ``"local-vol"``.
    vol
        In place of a surface: a function of a time and an array of prices, or one for each asset.

    The other parameters are those of `BlackScholes`.
    """

    vol: VolFunction | Sequence[VolFunction] | None = None

    held: tuple[VolField, ...] = field(default=(), init=False, repr=False, compare=False)
    """The local vols of a copy that keeps those of its original."""

    name: ClassVar[str] = "local-vol"

    def __post_init__(self) -> None:
        if self.vol is None and self.vol_surface is None:
            raise InputError("vol_surface is missing. Give a file of option quotes.")
        if self.vol is not None and self.vol_surface is not None:
            raise InputError("vol and vol_surface are both given. Keep one.")
        super().__post_init__()
        if self.vol is not None:
            functions = checks.per_asset("vol", self.vol, self.assets)
            if not all(map(callable, functions)):
                raise InputError(
                    f"vol is {self.vol!r}, but local-vol takes vol_surface or, in Python, a function of time "
                    "and price. For a flat vol take model black-scholes."
                )
            checks.store(self, vol=functions if checks.is_list(self.vol) else functions[0])

    @cached_property
    def fields(self) -> tuple[VolField, ...]:
        from gpu_barrier.models.fitting.fit_local_vol import fit_local_vol  # Splines are slow to import.

        if self.held:
            return self.held
        if self.vol is not None:
            functions = zip(checks.per_asset("vol", self.vol, self.assets), self.spots.tolist(), strict=True)
            return tuple(FunctionVol(function=function, spot=spot) for function, spot in functions)
        spots = self.quoted_spots if self.sticky == "local-vol" else self.spots
        yields = checks.per_asset("dividend", self.dividend, self.assets)
        return tuple(
            FittedVol(fit=fit_local_vol(targets), spot=spot, rate=self.rate, dividend=dividend)
            for targets, spot, dividend in zip(self.targets(), spots.tolist(), yields, strict=True)
        )

    @property
    def fitted_vols(self) -> Sequence[Array]:
        return [each.fit.vols for each in self.fields if isinstance(each, FittedVol)]

    @property
    def bends(self) -> Array:
        return np.unique(np.concatenate([super().bends, *(each.bends for each in self.fields)]))

    @property
    def least_vols(self) -> Array:
        at_spot = np.sqrt(self.variance(np.array([0.01]))[0] / 0.01)
        return np.array([smiles.vols.min() for smiles in self.smiles]) if self.smiles else at_spot / 2

    def check_maturity(self, maturity: float) -> None:
        super().check_maturity(maturity)
        for each in self.fields:
            if isinstance(each, FunctionVol):
                each.check(maturity)

    def bumped(self, key: str, by: float, asset: int = 0, place: tuple[int, ...] = ()) -> Self:
        """A "knot" is one of those of `knots`. A "probe" moves each quote up or down, as `Smiles.probe`
        says."""
        if key == "probe":
            return self.with_quotes_shifted(by * self.smiles[asset].probe(*place), asset)
        if key == "vol" and self.smiles:
            return self.with_quotes_shifted(by, asset)
        if key not in ("vol", "knot"):
            bumped = super().bumped(key, by, asset, place)
            return bumped if self.smiles else bumped.altered(held=self.fields)
        own: Any = self.fields[asset]
        own = own.raised(*place, by) if key == "knot" else replace(own, shift=by)
        return self.altered(held=(*self.fields[:asset], own, *self.fields[asset + 1 :]))

    def knots(self, asset: int, maturity: float) -> list[tuple[int, int]]:
        """Those of a fit that matter up to a time, each with the number of its slice."""
        if not isinstance(own := self.fields[asset], FittedVol):
            return []
        slices = own.fit.slices[: own.bends.searchsorted(maturity * (1 - 1e-12)) + 1]
        return [(knot, number) for number, each in enumerate(slices) for knot in range(len(each.spline.x))]

    def responses(self, asset: int) -> dict[Any, Array]:
        from gpu_barrier.models.fitting.fit_local_vol import responses_of

        return responses_of(self.targets()[asset])

    def later(self, elapsed: float) -> Self:
        return super().later(elapsed).altered(held=tuple(each.later(elapsed) for each in self.fields))

    def variance(self, times: Array) -> Array:
        return np.stack([each.variance(times) for each in self.fields], axis=-1)

    def diffusion(self, times: Array, prices: Array) -> Callable[[int], Array]:
        middles, durations = (times[:-1] + times[1:]) / 2, np.diff(times)
        return lambda step: (self.fields[0].at(middles[step], prices) * prices) ** 2 * durations[step]

    def step(self, walk: Walk, precision: str) -> Step:
        growth = self.growth(walk.times - walk.duration / 2)
        return TableStep(self.fields, self.spots, growth, walk, precision, shares=self.steady_unit is None)
