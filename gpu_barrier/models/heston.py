"""Heston's model of stochastic variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.formulas.heston import Parameters
from gpu_barrier.models.fitting.fit_heston import HestonFit, fit_heston, responses_of
from gpu_barrier.models.quadratic_exponential import QuadraticExponential
from gpu_barrier.models.quoted import Quoted
from gpu_barrier.models.step import Step
from gpu_barrier.models.walk import Walk

Parameter: TypeAlias = float | Sequence[float] | None

RANGES = Parameters((0, checks.MOST_VOL**2), (0, checks.MOST_VOL**2), (0, 1000), (0, 20), (-1, 1))
LEAST_FELLER = 0.1


@dataclass(frozen=True, kw_only=True)
class Heston(Quoted):
    """Prices whose variance v follows dv = kappa (theta - v) dt + sigma sqrt(v) dW.

    Parameters
    ----------
    initial_variance, long_variance, mean_reversion, vol_of_vol, variance_correlation
        Today's v, theta, kappa, sigma, and the correlation of W with the price. Each is one value, or one for
        each asset. Those left out are fitted to `vol_surface`.
    correlation
        Joins the Brownian motions of the prices. Each variance is tied to its own price alone.
    vol_surface, quoted_spot, sticky
        As in `LocalVol`, but that there is no local vol to stick to. Under ``"moneyness"`` the parameters
        stay put.

    The other parameters are those of `BlackScholes`.
    """

    initial_variance: Parameter = None
    long_variance: Parameter = None
    mean_reversion: Parameter = None
    vol_of_vol: Parameter = None
    variance_correlation: Parameter = None

    name: ClassVar[str] = "heston"
    draws: ClassVar[int] = QuadraticExponential.draws

    def __post_init__(self) -> None:
        if self.sticky == "local-vol":
            raise InputError(
                "sticky is local-vol, which has no meaning under heston. Take strike or moneyness."
            )
        super().__post_init__()
        for key, (least, most) in RANGES._asdict().items():
            if getattr(self, key) is None:
                if self.vol_surface is None:
                    raise InputError(f"{key} is missing. Give it, or a vol_surface to fit it to.")
                continue
            values = checks.numbers(key, getattr(self, key))
            for value in values[(values < least) | (values > most)][:1]:
                raise InputError(f"{key} must be from {least:g} to {most:g}, not {value:g}.")
            for value in values[values > 2.25][:1] if key.endswith("_variance") else ():
                warn(f"{key} is {value:g}, which is a vol of {value**0.5:.0%}. A vol of 20% is 0.04.")
            self._check_terms(key, lambda *_: None)

    @cached_property
    def _given(self) -> list[Parameters]:
        columns = (checks.per_asset(key, getattr(self, key), self.assets) for key in Parameters._fields)
        return [Parameters(*each) for each in zip(*columns, strict=True)]

    @cached_property
    def _fits(self) -> list[HestonFit]:
        return list(map(fit_heston, self.targets(), self._given))

    @property
    def is_fitted(self) -> bool:
        return None in self._given[0]

    @cached_property
    def parameters(self) -> Parameters:
        """Each as an array over the assets."""
        return Parameters(
            *np.transpose([fit.parameters for fit in self._fits] if self.is_fitted else self._given)
        )

    @property
    def fitted_vols(self) -> Sequence[Array]:
        return [fit.vols for fit in self._fits]

    @property
    def least_vols(self) -> Array:
        if self.is_fitted:
            return np.array([smiles.vols.min() for smiles in self.smiles])
        return np.sqrt(np.minimum(self.parameters.initial_variance, self.parameters.long_variance))

    def bumped(self, key: str, by: float, asset: int = 0, place: tuple[int, ...] = ()) -> Self:
        """A bump to the vol shifts the quotes, or else the roots of both variances."""
        if key != "vol":
            return Quoted.bumped(self._held() if key in Parameters._fields else self, key, by, asset, place)
        if self.is_fitted:
            return self.with_quotes_shifted(by, asset)
        initial, long = (np.sqrt(self.parameters[:2]) + by * np.eye(self.assets)[asset]) ** 2
        return self.altered(initial_variance=tuple(initial), long_variance=tuple(long))

    def later(self, elapsed: float) -> Self:
        return Quoted.later(self._held(), elapsed)

    def has_smooth_paths(self, maturity: float) -> bool:
        """Far from the Feller condition, the variance's slopes mostly die at zero, and the few that live are
        huge."""
        _, long, reversion, vol_of_vol, _ = self.parameters
        return bool((2 * reversion * long >= LEAST_FELLER * vol_of_vol**2).all())

    def _held(self) -> Self:
        """With the parameters given, and so no longer fitted."""
        return self.altered(
            **{key: tuple(values.tolist()) for key, values in self.parameters._asdict().items()}
        )

    def responses(self, asset: int) -> dict[Any, Array]:
        return responses_of(self.targets()[asset], self._given[asset])

    def variance(self, times: Array) -> Array:
        return self.parameters.mean_variance(times[:, None])

    def step(self, walk: Walk, precision: str) -> Step:
        return QuadraticExponential(self.parameters, walk.duration, walk.correlation, precision)
