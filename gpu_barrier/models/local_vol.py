"""This module has the local vol model, whose vol is fitted to quotes or is a function that the user gives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.market.inputs import Input, Kind, Room
from gpu_barrier.models.quoted import Quoted
from gpu_barrier.models.step import Step, TableFormat
from gpu_barrier.models.table_step import TableStep
from gpu_barrier.models.vol_fields import FittedVol, FunctionVol, VolField
from gpu_barrier.models.walk import Walk

if TYPE_CHECKING:
    from gpu_barrier.models.pde.equation import Pde

VolFunction: TypeAlias = Callable[[float, Array], Any]

KNOT_SCALE = 0.2
"""The move in the logarithm of the vol at one knot over which a value changes markedly."""

PROBES = 3
"""The number of random moves of each asset's quotes that check the fit's derivatives against new fits."""


@dataclass(frozen=True, kw_only=True)
class LocalVol(Quoted):
    """In the local vol model, the vol is a function of the time and of the price itself.

    Give either `vol_surface` or `vol`. The parameters not listed here are those of `BlackScholes`.

    Parameters
    ----------
    vol_surface
        A `Surface` of option quotes, or one for each asset, to which the local vol is fitted. Any rates that
        it gives or implies are used unless `rate` is given, and any forwards unless dividends are given.
    quoted_spot
        The spot when the quotes were taken, or one for each asset. It defaults to `spot`.
    sticky
        What stays fixed when the spot moves from `quoted_spot`: the implied vol of each ``"strike"`` (the
        default), the implied vol of each ``"moneyness"``, or the ``"local-vol"`` at each price.
    vol
        A function ``vol(time, prices)`` that returns the local vol at a time in years for an array of prices,
        or one such function for each asset. It must accept any price above zero.
    """

    vol: VolFunction | Sequence[VolFunction] | None = None

    held: tuple[VolField, ...] = field(default=(), init=False, repr=False, compare=False)
    """The local vols that a bumped copy takes from its original, in place of making its own."""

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
                    "and price. For a flat vol use model black-scholes."
                )
            checks.store(self, vol=functions if checks.is_list(self.vol) else functions[0])

    @cached_property
    def fields(self) -> tuple[VolField, ...]:
        """Return each asset's local vol as a function of time and price, fitting it if need be."""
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

    def breakpoints(self, lag: float) -> Array:
        own = (each.breakpoints for each in self.fields)
        return np.unique(np.concatenate([super().breakpoints(lag), *own]))

    @property
    def least_vols(self) -> Array:
        at_spot = np.sqrt(self.variance(np.array([0.01]))[0] / 0.01)
        return np.array([smiles.vols.min() for smiles in self.smiles]) if self.smiles else at_spot / 2

    def check_maturity(self, maturity: float) -> None:
        super().check_maturity(maturity)
        for each in self.fields:
            if isinstance(each, FunctionVol):
                each.check(maturity)

    def inputs(self, maturity: float) -> Iterator[tuple[Input, Room]]:
        yield from super().inputs(maturity)
        yield from ((knot, Room(scale=KNOT_SCALE)) for knot in self.knots(maturity))
        for asset, least in enumerate(self.least_vols if self.is_fitted else ()):
            yield from ((Input.probe(asset, pattern), Room(scale=least / 3)) for pattern in range(PROBES))

    def knots(self, maturity: float) -> list[Input]:
        return [
            Input.knot(asset, expiry, knot)
            for asset, own in enumerate(self.fields)
            for expiry, count in enumerate(own.knot_counts(maturity))
            for knot in range(count)
        ]

    def moved(self, input: Input, by: float) -> Self:
        """Move an input. A fitted local vol is fitted again, unless one of its knots or the time moves."""
        if input.kind is Kind.KNOT or (input.kind is Kind.VOL and not self.is_fitted):
            fields = list(self.fields)
            fields[input.asset] = fields[input.asset].raised(by, *input.place)
            return self.altered(held=tuple(fields))
        moved = super().moved(input, by)
        if input.kind is Kind.TIME:
            return moved.altered(held=tuple(each.later(by) for each in self.fields))
        return moved if self.is_fitted else moved.altered(held=self.fields)

    def quote_derivatives(self, asset: int) -> dict[Input, Array]:
        from gpu_barrier.models.fitting.fit_local_vol import height_derivatives

        by_knot = height_derivatives(self.targets()[asset])
        return {Input.knot(asset, expiry, knot): each for (knot, expiry), each in by_knot.items()}

    def variance(self, times: Array) -> Array:
        return np.stack([each.variance(times) for each in self.fields], axis=-1)

    def pde(self) -> "Pde":
        from gpu_barrier.models.pde.one_factor import LocalVolPde  # Its solvers are slow to import.

        return LocalVolPde(self._diffusion, self.spots[0], self.fields[0])

    def _diffusion(self, times: Array, prices: Array) -> Callable[[int], Array]:
        """Return the variance of the price's move by time step, as `one_factor.Diffusion` describes."""
        middles, durations = (times[:-1] + times[1:]) / 2, np.diff(times)
        return lambda step: (self.fields[0].at(middles[step], prices) * prices) ** 2 * durations[step]

    def step(self, walk: Walk, form: TableFormat) -> Step:
        growth = self.growth(walk.times - walk.duration / 2)
        return TableStep(self.fields, self.spots, growth, walk, form.precision, shares=form.unit is None)
