"""This module has Heston's model of stochastic variance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar, Self, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, UnsupportedError, warn
from gpu_barrier.formulas.heston import Parameters, time_values
from gpu_barrier.market.inputs import Input, Kind, Room
from gpu_barrier.models.base import VanillaFormula
from gpu_barrier.models.fitting.fit_heston import HestonFit, fit_heston, parameter_derivatives
from gpu_barrier.models.quadratic_exponential import QuadraticExponential
from gpu_barrier.models.quoted import Quoted
from gpu_barrier.models.step import Step, TableFormat
from gpu_barrier.models.walk import Walk

if TYPE_CHECKING:
    from gpu_barrier.models.pde.equation import Pde

Parameter: TypeAlias = float | Sequence[float] | None

RANGES = Parameters((0, checks.MOST_VOL**2), (0, checks.MOST_VOL**2), (0, 1000), (0, 20), (-1, 1))
"""The least and the greatest value of each parameter."""

USUAL_SCALES = Parameters(0.01, 0.01, 1, 0.5, 0.5)
"""The move in each parameter over which a value changes markedly in an ordinary market."""

LEAST_FELLER = 0.1
"""The lowest Feller ratio, 2 kappa theta / sigma^2, at which risks are taken from the adjoint."""

ROUNDING, WORST_ERROR = 1e-13, 1e-6
"""The rounding error of a vanilla's integral, and the largest error allowed, as shares of the forward."""


@dataclass(frozen=True, kw_only=True)
class Heston(Quoted):
    """In Heston's model, the price's variance v follows dv = kappa (theta - v) dt + sigma sqrt(v) dW.

    Each of the first five parameters is one number, or a list with one for each asset. Those that are left
    out are fitted to `vol_surface`. The parameters not listed here are those of `BlackScholes`, which has
    `vol` in place of these.

    Parameters
    ----------
    initial_variance
        Today's variance v. A vol of 20% is a variance of 0.04.
    long_variance
        The long-run variance theta, to which v reverts.
    mean_reversion
        The annual rate of mean reversion, kappa.
    vol_of_vol
        The vol of the variance, sigma.
    variance_correlation
        The correlation of W with the Brownian motion of the asset's own price.
    correlation
        The correlation between the assets' prices. Each variance is tied directly to its own price alone.
    vol_surface, quoted_spot
        The option quotes, and the spot when they were taken, as in `LocalVol`.
    sticky
        What stays fixed when the spot moves. Under ``"strike"``, the default, each strike's implied vol does,
        so the model is fitted again. Under ``"moneyness"`` the parameters do. ``"local-vol"`` is refused.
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
                "sticky is local-vol, which has no meaning under heston. Use strike or moneyness."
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
            self._check_terms(key)

    @cached_property
    def _given(self) -> list[Parameters]:
        """Return each asset's parameters as the user gave them, with None for those to be fitted."""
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
        """Return the given or fitted parameters, each as an array over the assets."""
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

    @property
    def fitted_parameters(self) -> dict[str, Array]:
        return self.parameters._asdict()

    def inputs(self, maturity: float) -> Iterator[tuple[Input, Room]]:
        yield from super().inputs(maturity)
        for asset in range(self.assets):
            for name, values, (least, most), usual in zip(
                Parameters._fields, self.parameters, RANGES, USUAL_SCALES, strict=True
            ):
                down, up = values[asset] - least, most - values[asset]
                scale = max(down, usual) if name == "mean_reversion" else min(down, up, 0.5)
                yield Input.parameter(name, asset), Room(down, up, scale, usual)

    def moved(self, input: Input, by: float) -> Self:
        """Move an input. If no quotes are fitted, a move of the vol shifts the roots of both variances."""
        if input.kind is Kind.VOL and not self.is_fitted:
            initial, long = (np.sqrt(self.parameters[:2]) + by * np.eye(self.assets)[input.asset]) ** 2
            return self.altered(initial_variance=tuple(initial), long_variance=tuple(long))
        holds_the_fit = input.kind in (Kind.PARAMETER, Kind.TIME)
        return Quoted.moved(self._held() if holds_the_fit else self, input, by)

    def _held(self) -> Self:
        """Return a copy that is given today's parameters, so that no move of an input fits them again."""
        return self.altered(**{key: tuple(values.tolist()) for key, values in self.fitted_parameters.items()})

    def obstacle_to_adjoint(self, maturity: float) -> str | None:
        """Refuse a variance that is often zero, where most paths' derivatives vanish and a few are huge."""
        _, long, reversion, vol_of_vol, _ = self.parameters
        if (2 * reversion * long >= LEAST_FELLER * vol_of_vol**2).all():
            return None
        return "Heston's parameters are so far from the Feller condition that the variance is often zero"

    def quote_derivatives(self, asset: int) -> dict[Input, Array]:
        by_name = parameter_derivatives(self.targets()[asset], self._given[asset])
        return {Input.parameter(name, asset): derivatives for name, derivatives in by_name.items()}

    def variance(self, times: Array) -> Array:
        return self.parameters.mean_variance(times[:, None])

    def step(self, walk: Walk, form: TableFormat) -> Step:
        return QuadraticExponential(self.parameters, walk.duration, walk.correlation, form.precision)

    def pde(self) -> "Pde":
        from gpu_barrier.models.pde.heston import HestonPde  # Its solvers are slow to import.

        return HestonPde(self.parameters)

    def vanilla_formula(self) -> VanillaFormula:
        return partial(_time_value, Parameters(*np.ravel(self.parameters)))


def _time_value(parameters: Parameters, expiry: float, forward: float, strike: float) -> tuple[float, float]:
    """Return a vanilla's time value and its error, from two quadratures of Heston's Fourier transform."""
    if strike <= 0 or parameters.mean_variance(expiry) <= 0:
        return 0.0, 0.0
    (rough, _), (fine, tail) = (
        time_values(parameters, expiry, forward, np.array([strike]), order) for order in (12, 16)
    )
    error = abs(fine - rough).item() + (tail + ROUNDING) * np.sqrt(forward * strike).item()
    if error > WORST_ERROR * forward:
        raise UnsupportedError("cannot integrate Heston's transform at these parameters")
    return max(fine.item(), 0), error
