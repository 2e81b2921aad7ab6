"""The finite-difference method solves the forward equation where that applies, and else the backward one."""

from types import ModuleType

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.chance import Chance
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.methods import FiniteDifferences
from gpu_barrier.core.result import Result
from gpu_barrier.engines.pde.backward import engine as backward
from gpu_barrier.engines.pde.forward import engine as forward
from gpu_barrier.models.base import Model


def check(claim: Claim, model: Model, method: FiniteDifferences) -> None:
    _equation_for(claim, model, method)


def beats_simulation(claim: Claim, model: Model) -> bool:
    """Return whether a grid is a better default for the claim than a simulation is.

    The few Brownian cases that have neither an exact answer nor a forward equation stay with simulation,
    because users' programs may read the fields that only a simulation gives.
    """
    if not model.is_brownian or claim.exercise:
        return model.assets == 1
    try:
        forward.check(claim, model, FiniteDifferences())
    except UnsupportedError:
        return False
    return forward.beats_simulation(claim, model)


def solve(claim: Claim, model: Model, method: FiniteDifferences) -> Result:
    return _equation_for(claim, model, method).solve(claim, model, method)


def value_and_errors(claim: Claim, model: Model, method: FiniteDifferences) -> Array:
    """Return the value, followed by its signed error from each refinement of the grid."""
    return _equation_for(claim, model, method).value_and_errors(claim, model, method)


knot_derivatives = backward.knot_derivatives


def density(claim: Chance, model: Model, method: FiniteDifferences, positions: Array) -> Array:
    forward.check(claim, model, method)
    return forward.density(claim, model, method, positions)


def _equation_for(claim: Claim, model: Model, method: FiniteDifferences) -> ModuleType:
    """Return the module of the equation that takes the claim. Only the forward one takes several assets."""
    try:
        forward.check(claim, model, method)
    except UnsupportedError:
        if model.assets > 1:
            raise
        backward.check(claim, model, method)
        return backward
    return forward
