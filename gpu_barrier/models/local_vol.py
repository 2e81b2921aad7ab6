"""Local volatility: fitted to quotes, or a function of the user's own."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, Table
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.models.milstein import MilsteinStep
from gpu_barrier.models.quoted import Quoted
from gpu_barrier.models.step import Step, in_precision
from gpu_barrier.models.vol_fields import FittedVol, FunctionVol, VolField
from gpu_barrier.models.walk import Walk

VolFunction: TypeAlias = Callable[[float, Array], Any]

CELLS = 512
"""In one table. The vol is a straight line across each, and flat in the first and the last."""
FEWEST_TABLES, MOST_TABLES = 16, 2**15
"""Their count is rounded up to a power of two, since each count is other code."""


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
        from gpu_barrier.models.surface.fit_local_vol import fit_local_vol  # Splines are slow to import.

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
        from gpu_barrier.models.surface.fit_local_vol import responses_of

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


class TableStep(MilsteinStep):
    """Looks the vol up at the middle of the step's time. Steps and assets with the same shape of vol share a
    table, so that a fitted surface takes one for each expiry."""

    def __init__(
        self,
        fields: Sequence[VolField],
        spots: Array,
        growth: Array,
        walk: Walk,
        precision: str,
        shares: bool,
    ) -> None:
        super().__init__(walk.correlation, precision)
        middles, roots = walk.times - walk.duration / 2, np.sqrt(walk.duration)
        firsts: dict[Hashable, int] = {}
        lines: list[Array] = []
        found, owners = [], []
        for asset, own in enumerate(fields):
            firsts, before = firsts if shares else {}, len(lines)
            spans = own.spans(middles, walk.duration, growth[:, asset])
            for time, (shape, low, high) in zip(middles.tolist(), spans, strict=True):
                if shape not in firsts:
                    firsts[shape] = CELLS * len(lines)
                    lines.append(_lines(own.at(time, np.geomspace(low, high, CELLS - 1))).astype(precision))
            owners += [(asset, number) for number in range(len(lines) - before)]
            found.append([(firsts[shape], low, high) for shape, low, high in spans])
        if len(lines) > MOST_TABLES:
            raise InputError(
                f"vol is a function, which takes a table for each step and asset: {len(lines):,} here, and "
                f"the limit is {MOST_TABLES:,}. Give fewer steps."
            )
        first, low, high = np.transpose(found)
        scale = (CELLS - 2) / np.log(high / low)
        by_row = {
            "first_cell": first,
            "cell_scale": scale,
            "cell_offset": 1 + scale * (np.log(spots / low) + growth),
            "root_time": roots,
            "slope_scale": scale * roots[:, None] / 2,
        }
        entries = CELLS * max(1 << (len(lines) - 1).bit_length(), FEWEST_TABLES)
        tables = np.pad(np.hstack(lines), [(0, 0), (0, entries - CELLS * len(lines))])
        if not shares:
            self.owners = np.pad(
                np.repeat(np.transpose(owners), CELLS, axis=1), [(0, 0), (0, entries - CELLS * len(lines))]
            )
        self.table |= Table(in_precision(by_row, precision), {"intercepts": tables[:1], "slopes": tables[1:]})

    def deviation_at(self, xp: Namespace, position: Value, row: Row) -> tuple[Value, Value]:
        place = xp.minimum(xp.maximum(position * row.cell_scale + row.cell_offset, 0.0), CELLS - 1.0)
        cell = place + row.first_cell
        intercept, slope = xp.look_up(row.intercepts, cell), xp.look_up(row.slopes, cell)
        return (intercept + slope * place) * row.root_time, slope * row.slope_scale


def _lines(vols: Array) -> Array:
    """The intercept and the slope in each cell, from the vols between the cells. Lowering each of those by a
    twelfth of its bend makes the lines right on average."""
    vols = np.maximum(vols - np.pad(np.diff(vols, 2), 1) / 12, vols / 2)
    slopes = np.pad(np.diff(vols), 1)
    return np.array([np.append(vols[0], vols) - slopes * np.arange(CELLS), slopes])
