"""One answer from a few grids: a coarse one, the same with shorter steps, and then with half the spacing, for
all the prices at once and for any variance apart. Arrays have a row for each grid."""

import numpy as np

from cpu_fallback.arrays import Array


def extrapolated(values: Array) -> Array:
    """Each change cuts its own part of the error by four."""
    return values[-1] + (values[-1] - values[0]) / 3


def signed_errors(values: Array, order: float = 2) -> Array:
    """Those of the fine grid from each change, which overstate what extrapolation leaves."""
    return np.diff(values, axis=0) / (2**order - 1)


def errors(values: Array, order: float = 2) -> Array:
    """Each change counts apart, since their errors may cancel."""
    return np.abs(signed_errors(values, order)).sum(axis=0)
