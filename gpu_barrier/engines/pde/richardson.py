"""One answer from three grids: a coarse one, the same with shorter steps, and that with half the spacing.
Arrays have a row for each grid."""

import numpy as np

from cpu_fallback.arrays import Array


def extrapolated(values: Array) -> Array:
    """Each change cuts its own part of the error by four."""
    return values[-1] + (values[-1] - values[0]) / 3


def signed_errors(values: Array, order: float = 2) -> Array:
    """Those of the fine grid in time and in space, which overstate what extrapolation leaves."""
    return np.diff(values, axis=0) / (2**order - 1)


def errors(values: Array, order: float = 2) -> Array:
    """Time and space count apart, since their errors may cancel."""
    return np.abs(signed_errors(values, order)).sum(axis=0)
