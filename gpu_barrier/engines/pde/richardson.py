"""Richardson extrapolation makes one answer, with an error estimate, from the values on a few grids.

The first grid is coarse. Each later one refines the one before in one respect: the time steps, the spacing of
any stochastic variance, or the spacing of all the prices at once. Arrays have a row for each grid.
"""

import numpy as np

from cpu_fallback.arrays import Array


def extrapolated(values: Array) -> Array:
    """Return the extrapolated value, given that each refinement divides its own part of the error by four."""
    return values[-1] + (values[-1] - values[0]) / 3


def signed_errors(values: Array, order: float = 2) -> Array:
    """Return the finest grid's error along each refined axis, which overstates what extrapolation leaves."""
    return np.diff(values, axis=0) / (2**order - 1)


def errors(values: Array, order: float = 2) -> Array:
    """Return the sum of the sizes of the signed errors, which might cancel if they were added with signs."""
    return np.abs(signed_errors(values, order)).sum(axis=0)
