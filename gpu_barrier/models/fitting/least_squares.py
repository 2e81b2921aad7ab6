"""This module runs the Levenberg-Marquardt method on residuals that come with their Jacobian."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from cpu_fallback.arrays import Array


def minimised(
    residuals: Callable[[Array], tuple[Array, Array]], guess: Array, most_trials: int, tolerance: float
) -> Array:
    """Return the point that minimises the sum of the squared residuals, as far as the trials allow."""
    from scipy.optimize import leastsq

    both = lru_cache(maxsize=2)(lambda point: residuals(np.frombuffer(point)))
    found, *_ = leastsq(
        lambda point: both(point.tobytes())[0],
        guess,
        Dfun=lambda point: both(point.tobytes())[1],
        full_output=True,  # Do not warn on running out of trials: the fit is judged by its errors.
        ftol=tolerance,
        xtol=tolerance,
        maxfev=most_trials,
        factor=0.3,
        diag=np.ones(len(guess)),
    )
    return found
