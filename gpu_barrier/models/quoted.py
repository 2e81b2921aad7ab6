"""This module has the base of the models that can be fitted to a surface of option quotes."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.market.curves import Term, Terms
from gpu_barrier.market.dividends import DividendSchedule
from gpu_barrier.market.quotes import Quotes
from gpu_barrier.market.smiles import Smiles
from gpu_barrier.market.surfaces import with_surfaces
from gpu_barrier.models.fitting.targets import Targets
from gpu_barrier.models.geometric import Geometric

STICKY = ("strike", "moneyness", "local-vol")

POOR_FIT_ERROR = 0.01
"""The root-mean-square error in vol, beyond bid and ask, above which a fit gets a warning."""

FAR_PAST = 1.25
"""The multiple of the quotes' last expiry beyond which a maturity gets a warning."""


class _NotGiven(float):
    """This zero marks a rate or a yield that the user left out, so that the quotes may imply it instead."""


NOT_GIVEN = _NotGiven()


@dataclass(frozen=True, kw_only=True)
class Quoted(Geometric):
    """A quoted model may take a surface of quotes for each asset, to which it fits its own inputs."""

    rate: Term = NOT_GIVEN
    dividend: Terms = NOT_GIVEN
    vol_surface: Quotes | Sequence[Quotes] | None = None
    quoted_spot: float | Sequence[float] | None = None
    sticky: Literal["strike", "moneyness", "local-vol"] = "strike"
    smiles: tuple[Smiles, ...] = field(default=(), init=False, repr=False, compare=False)
    """The usable quotes of each asset, if there is a surface."""

    def __post_init__(self) -> None:
        has_rate = self.rate is not NOT_GIVEN
        has_yield = self.dividend is not NOT_GIVEN
        super().__post_init__()
        checks.choice("sticky", self.sticky, STICKY)
        if self.vol_surface is None:
            if self.quoted_spot is not None or self.sticky != "strike":
                key = "sticky" if self.quoted_spot is None else "quoted_spot"
                raise InputError(
                    f"{key} applies to option quotes, but vol_surface is missing. Give it, or omit {key}."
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
        self._check_terms("quoted_spot")
        has_dividends = has_yield or self.cash_dividends is not None
        self._adopt(with_surfaces(self.market, surfaces, self.quoted_spots, has_rate, has_dividends))

    @property
    def quoted_spots(self) -> Array:
        return np.broadcast_to(np.asarray(self.quoted_spot), self.assets)

    def as_quoted(self) -> Self:
        """Return the model that prices the quoted options: risk-neutral, and at the spots of the quotes."""
        return self.altered(spot=self.quoted_spot, drift=None, funding_spread=0.0)

    def targets(self) -> list[Targets]:
        """Return the targets of each asset's fit, whose strikes and dividends are shares of the grown spot.

        Dividing by today's spot keeps a strike or a dividend fixed in cash when the spot moves. Dividing by
        the quoted spot keeps its share fixed, and so leaves the fit as it was. `sticky` chooses between the
        two.
        """
        neutral, found = replace(self.market, drift=None), []
        strike_spots = self.spots if self.sticky == "strike" else self.quoted_spots
        dividend_spots = self.quoted_spots if self.sticky == "local-vol" else self.spots
        for asset, smiles in enumerate(self.smiles):
            dates, amounts = self.market.dividend_schedules[asset]
            strikes = smiles.strikes / strike_spots[asset] / np.exp(neutral.growth_of(asset, smiles.times))
            amounts = amounts / dividend_spots[asset] / np.exp(neutral.growth_of(asset, dates))
            in_time = dates <= smiles.times.max()
            if amounts[in_time].sum() >= 1:
                raise InputError(
                    f"cash_dividends take the whole price before the last expiry of {smiles.name}."
                )
            found.append(Targets.of(smiles, strikes, DividendSchedule(dates[in_time], amounts[in_time])))
        return found

    @property
    def is_fitted(self) -> bool:
        return bool(self.smiles)

    @property
    def stickiness(self) -> str | None:
        return self.sticky if self.is_fitted else None

    @property
    def vol_expiries(self) -> list[Array]:
        return [np.unique(smiles.times) for smiles in self.smiles if self.is_fitted]

    @property
    @abstractmethod
    def fitted_vols(self) -> Sequence[Array]:
        """Return, for each asset, the implied vols at which its fit reprices the quotes."""

    @property
    def fitted_parameters(self) -> dict[str, Array]:
        """Return the parameters that the report of a fit shows, each with a value for each asset."""
        return {}

    def check_maturity(self, maturity: float) -> None:
        """Warn if the maturity is far past the quotes, or if the fit misses those that matter to it."""
        for smiles, vols in zip(self.smiles, self.fitted_vols if self.smiles else (), strict=True):
            if maturity > FAR_PAST * (last := smiles.times.max()):
                warn(
                    f"maturity is {maturity:.4g} years, far past the last expiry of {smiles.name} at "
                    f"{last:.4g}. After that expiry the vol is extrapolated."
                )
            matters = smiles.times <= smiles.times[smiles.times >= min(maturity, last)].min()
            lows, highs = np.fmin(smiles.bids, smiles.vols), np.fmax(smiles.asks, smiles.vols)
            if (miss := np.sqrt(np.mean((vols - vols.clip(lows, highs))[matters] ** 2))) > POOR_FIT_ERROR:
                warn(
                    f"Model {self.name} is a poor fit to {smiles.name}: it misses the quotes by "
                    f"{100 * miss:.2g} vol points, as a root mean square. gpu-barrier fit shows where."
                )
