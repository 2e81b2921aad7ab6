"""Models that can be fitted to a surface of quotes, and what they take from it besides vols."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.market import curves
from gpu_barrier.market.curves import Curve
from gpu_barrier.market.dividends import Drops
from gpu_barrier.market.implied_curves import AGREEMENT, Pillars, forwards_in, rates_in
from gpu_barrier.market.quotes import Quotes, columns_of, name_of
from gpu_barrier.market.smiles import Smiles, smiles_of
from gpu_barrier.models.base import Term, Terms
from gpu_barrier.models.fitting.targets import Targets
from gpu_barrier.models.geometric import Geometric

STICKY = ("strike", "moneyness", "local-vol")

POOR = 0.01
"""The root mean square by which a poor fit misses its quotes, in vol, beyond any bid and ask."""
FAR_PAST = 1.25
"""Times the last expiry."""


class _NotGiven(float):
    """Zero, unless the quotes say otherwise."""


NOT_GIVEN = _NotGiven()


@dataclass(frozen=True, kw_only=True)
class Quoted(Geometric):
    rate: Term = NOT_GIVEN
    dividend: Terms = NOT_GIVEN
    vol_surface: Quotes | Sequence[Quotes] | None = None
    quoted_spot: float | Sequence[float] | None = None
    sticky: Literal["strike", "moneyness", "local-vol"] = "strike"

    smiles: tuple[Smiles, ...] = field(default=(), init=False, repr=False, compare=False)
    """For each asset, if there is a surface."""

    def __post_init__(self) -> None:
        has_rate, has_yield = self.rate is not NOT_GIVEN, self.dividend is not NOT_GIVEN
        super().__post_init__()
        checks.choice("sticky", self.sticky, STICKY)
        if self.vol_surface is None:
            if self.quoted_spot is not None or self.sticky != "strike":
                key = "sticky" if self.quoted_spot is None else "quoted_spot"
                raise InputError(
                    f"{key} is about quotes, but vol_surface is missing. Give it, or leave {key} out."
                )
            return
        surfaces = checks.per_asset("vol_surface", self.vol_surface, self.assets)
        for wrong in [each for each in surfaces if not isinstance(each, Quotes)][:1]:
            raise InputError(
                f"vol_surface must be a Surface, such as Surface('quotes.csv'), not a {type(wrong).__name__}."
            )
        checks.store(self, vol_surface=surfaces if checks.is_list(self.vol_surface) else surfaces[0])
        checks.store(self, quoted_spot=self.spot if self.quoted_spot is None else self.quoted_spot)
        checks.numbers("quoted_spot", self.quoted_spot, above=0)
        self._check_terms("quoted_spot", lambda *_: None)
        self._read(surfaces, has_rate, has_yield or self.cash_dividends is not None)

    def _read(self, surfaces: Sequence[Quotes], has_rate: bool, has_dividends: bool) -> None:
        names, tables = list(map(name_of, surfaces)), list(map(columns_of, surfaces))
        for table, spot in zip(tables, self.quoted_spots, strict=True):
            table["strike"] = table["strike"] * np.where(table["is_relative"], spot, 1)
        for name, table in zip(names, tables, strict=True):
            if (rates := rates_in(name, table)) and not has_rate:
                has_rate = True
                checks.store(self, rate=Curve(rates.times.tolist(), rates.values.tolist()))
            elif rates:
                discounts = Pillars(rates.times, np.exp(-rates.values * rates.times))
                _warn_if_apart(name, "discount factor", discounts, self._unfunded(rates.times), "rate")

        forwards = [
            forwards_in(name, table, self._unfunded) for name, table in zip(names, tables, strict=True)
        ]
        if any(forwards) and not has_dividends:
            checks.store(self, dividend=tuple(map(self._yields, names, forwards, self.quoted_spots)))
        then = self.as_quoted()
        smiles = []
        for asset, (name, table, theirs) in enumerate(zip(names, tables, forwards, strict=True)):
            if theirs:
                _warn_if_apart(name, "forward", theirs, then.forwards(theirs.times)[:, asset], "dividends")
            times = table["maturity"]
            smiles.append(smiles_of(name, table, then.forwards(times)[:, asset], self._unfunded(times)))
        checks.store(self, smiles=tuple(smiles))

    def _unfunded(self, times: Array) -> Array:
        """Listed options are discounted without the funding spread."""
        return np.exp(-curves.accrued(self.rate, times))

    def _yields(self, name: str, forwards: Pillars | None, spot: float) -> Term:
        if forwards is None:
            return 0.0
        times, growth = forwards.times, np.log(forwards.values / spot)
        if abs(growth[0]) > 0.03 + 0.3 * times[0]:
            warn(
                f"{name} has a forward of {forwards.values[0]:.6g} at its first expiry, far from the spot of "
                f"{spot:g}. If the spot has moved since the quotes were taken, give quoted_spot."
            )
        return Curve(times.tolist(), ((curves.accrued(self.rate, times) - growth) / times).tolist())

    @property
    def quoted_spots(self) -> Array:
        return np.broadcast_to(np.asarray(self.quoted_spot), self.assets)

    def as_quoted(self) -> Self:
        """Risk-neutral, and at the spots of the quotes."""
        return self.altered(spot=self.quoted_spot, drift=None, funding_spread=0.0)

    def targets(self) -> list[Targets]:
        """What each asset's fit aims at. With the vol stuck to moneyness, the strikes move with the spot."""
        neutral, found = self.altered(drift=None), []
        for_strikes = self.spots if self.sticky == "strike" else self.quoted_spots
        for_drops = self.quoted_spots if self.sticky == "local-vol" else self.spots
        for asset, (smiles, (dates, amounts)) in enumerate(zip(self.smiles, self.drops, strict=True)):
            strikes = smiles.strikes / for_strikes[asset] / np.exp(neutral.growth(smiles.times)[:, asset])
            amounts = amounts / for_drops[asset] / np.exp(neutral.growth(dates)[:, asset])
            in_time = dates <= smiles.times.max()
            if amounts[in_time].sum() >= 1:
                raise InputError(
                    f"cash_dividends take the whole price before the last expiry of {smiles.name}."
                )
            found.append(Targets.of(smiles, strikes, Drops(dates[in_time], amounts[in_time])))
        return found

    @property
    def is_fitted(self) -> bool:
        return bool(self.smiles)

    @property
    def vol_expiries(self) -> list[Array]:
        return [np.unique(smiles.times) for smiles in self.smiles if self.is_fitted]

    @abstractmethod
    def responses(self, asset: int) -> dict[Any, Array]:
        """For each number that an asset's fit found, its slopes in the quotes."""

    @property
    @abstractmethod
    def fitted_vols(self) -> Sequence[Array]:
        """For each asset, the vols at which its fit reprices the quotes."""

    def check_maturity(self, maturity: float) -> None:
        for smiles, vols in zip(self.smiles, self.fitted_vols if self.smiles else (), strict=True):
            if maturity > FAR_PAST * (last := smiles.times.max()):
                warn(
                    f"maturity is {maturity:.4g} years, far past the last expiry of {smiles.name} at "
                    f"{last:.4g}. From there on the vol is a guess."
                )
            matters = smiles.times <= smiles.times[smiles.times >= min(maturity, last)].min()
            lows, highs = np.fmin(smiles.bids, smiles.vols), np.fmax(smiles.asks, smiles.vols)
            if (miss := np.sqrt(np.mean((vols - vols.clip(lows, highs))[matters] ** 2))) > POOR:
                warn(
                    f"Model {self.name} is a poor fit to {smiles.name}: it misses the quotes by "
                    f"{100 * miss:.2g} vol points, as a root mean square. gpu-barrier fit shows where."
                )

    def with_quotes_shifted(self, by: float | Array, asset: int) -> Self:
        smiles = (each.shifted(by) if place == asset else each for place, each in enumerate(self.smiles))
        return self.altered(smiles=tuple(smiles))


def _warn_if_apart(name: str, what: str, theirs: Pillars, ours: Array, key: str) -> None:
    worst = (gaps := np.abs(ours / theirs.values - 1)).argmax()
    if gaps[worst] > AGREEMENT:
        warn(
            f"{name} has a {what} of {theirs.values[worst]:.6g} at {theirs.times[worst]:.4g} years, and the "
            f"case {ours[worst]:.6g}. The case stands. To take the file's, leave the {key} out."
        )
