"""This module gives the density of the final prices on the paths that never hit the barrier."""

import numpy as np
from numpy.typing import ArrayLike

from cpu_fallback.arrays import Array
from gpu_barrier.answers.choosing import engine_for
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.contracts.questions import Hit
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, UnsupportedError
from gpu_barrier.core.methods import Copula, FiniteDifferences
from gpu_barrier.models.base import Model


def survival_density(
    hit: Hit, model: Model, prices: ArrayLike, method: FiniteDifferences | Copula | None = None
) -> Array:
    """Return the joint density of the final prices on the paths that never hit the barrier.

    The density integrates to the probability of survival. The result has the shape of `prices` without its
    last axis.

    Parameters
    ----------
    hit, model
        The `Hit` that gives the barrier and the maturity, and the model of the prices.
    prices
        The points at which to evaluate the density, with the assets along the last axis.
    method
        `FiniteDifferences` (the default), `Copula` or `ShiftedCopula`.
    """
    method, points = method or FiniteDifferences(), checks.numbers("prices", prices)
    if not isinstance(hit, Hit) or not isinstance(method, FiniteDifferences | Copula):
        raise InputError(
            "The survival density needs a Hit as its contract, and method pde, copula or shifted-copula."
        )
    if points.shape[-1:] != (model.assets,):
        raise InputError(
            f"prices has shape {points.shape}, but its last axis must be the {model.assets} assets."
        )
    trade = resolve(hit, model)
    claim = trade.claim
    final, flat = model.price_map(claim.schedule.times[-1:]), points.reshape(-1, model.assets)
    possible = np.isfinite(final.position(flat)).all(axis=1)
    values = np.zeros(len(flat))
    try:
        values[possible] = engine_for(trade, model, method).density(
            claim, model, method, final.position(flat[possible])
        )
    except UnsupportedError as error:
        raise UnsupportedError(
            f"There is no survival density, because method {method.name} {error}."
        ) from None
    if model.lognormal:
        values[possible] /= (flat[possible] - final.offset).prod(axis=1)
    return values.reshape(points.shape[:-1])
