"""This module prices vanilla options under Heston's (1993) model, by Lewis's (2001) Fourier integral.

The integrand is the difference from Black's model with the same expected variance. That difference has no
pole near the path of integration, and vanishes as the vol of vol goes to zero.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel, log1p

from cpu_fallback.arrays import Array
from gpu_barrier.formulas.implied import time_value
from gpu_barrier.formulas.panels import panel_rule

LEAST_VOL_OF_VOL = 1e-6
PROBES = np.append(0, np.geomspace(0.5, 1e7, 43))
"""The frequencies at which the integrand is sampled, to place the quadrature panels and end the integral."""
TURN = 6.0
"""The most radians through which the complex integrand may turn within one panel."""


class Parameters(NamedTuple):
    """Heston's five parameters are each a number, or an array that broadcasts with the others."""

    initial_variance: Any
    long_variance: Any
    mean_reversion: Any
    vol_of_vol: Any
    variance_correlation: Any

    def mean_variance(self, times: Array | float) -> Array:
        """Return the expected integral of the variance from today to each time."""
        gap = self.initial_variance - self.long_variance
        return times * (self.long_variance + gap * exprel(-self.mean_reversion * times))


def time_values(
    parameters: Parameters,
    maturity: float,
    forward: Array | float,
    strikes: Array,
    order: int = 16,
    most_panels: int = 20_000,
) -> tuple[Array, float]:
    """Return the undiscounted time value at each strike, and a bound on the integral's truncation error.

    The parameters have shape () or (sets, 1), and the strikes run along the last axis of the values. All the
    sets use the quadrature nodes chosen for the first. The bound is a share of the forward.
    """
    first = Parameters(*(np.ravel(each)[0] for each in parameters))
    moneyness = np.log(forward / strikes)
    edges, tail = _panels(first, maturity, np.abs(moneyness).max(), most_panels)
    nodes, weights = panel_rule(edges, order)
    variance, squares = np.maximum(parameters.mean_variance(maturity), 1e-300), nodes**2 + 0.25
    gap = np.exp(-variance * squares / 2) - np.exp(_log_transform(parameters, maturity, nodes))
    integral = ((gap * weights / squares) @ np.exp(1j * np.outer(nodes, moneyness))).real
    black = time_value(forward, strikes, np.sqrt(variance).clip(1e-12))
    return black + np.sqrt(forward * strikes) / np.pi * integral, tail


def _log_transform(parameters: Parameters, maturity: float, nodes: Array) -> Array:
    """Return the log of the mean of (price / forward)^(1/2 + iu), at each frequency u in `nodes`.

    This is the form of Albrecher and others (2007), which crosses no branch cut. It is arranged so that no
    digits are lost to cancellation at a small vol of vol.
    """
    initial, long, reversion, vol_of_vol, correlation = parameters
    vol_of_vol, squares = np.maximum(vol_of_vol, LEAST_VOL_OF_VOL), nodes**2 + 0.25
    pull = reversion - correlation * vol_of_vol * (0.5 + 1j * nodes)
    speed = np.sqrt(pull**2 + vol_of_vol**2 * squares)
    limit = -squares / (pull + speed)
    ratio, rise = vol_of_vol**2 * limit / (pull + speed), -np.expm1(-speed * maturity)
    integral = limit * maturity - 2 / vol_of_vol**2 * log1p(ratio * rise / (1 - ratio))
    return reversion * long * integral + initial * limit * rise / (1 - ratio + ratio * rise)


def _panels(parameters: Parameters, maturity: float, moneyness: float, most: int) -> tuple[Array, float]:
    """Return the edges of at most `most` quadrature panels, and a bound on the integral beyond the last."""
    exponents = _log_transform(parameters, maturity, PROBES)
    largest = np.maximum(exponents.real, -parameters.mean_variance(maturity) * PROBES**2 / 2)
    tails = np.exp(largest) / np.maximum(PROBES, 0.5)
    turns = np.abs(np.diff(exponents)) + moneyness * np.diff(PROBES)
    ends = np.append(0, np.ceil(turns / TURN).clip(1).cumsum())
    last = max(min(int((tails > 1e-14).sum()), int((ends <= most).sum()) - 1), 1)
    return np.interp(np.arange(min(ends[last], most) + 1), ends, PROBES), float(tails[last])
