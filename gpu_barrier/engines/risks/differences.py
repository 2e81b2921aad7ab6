"""The risks of the engines that have no noise, as differences between bumped copies of a claim.

Each bump is small against the scale on which the value varies, and never crosses a barrier that is watched
today. Where that scale is tiny, as on expiry day or at a very low vol, rounding swamps the smallest bumps.
Larger ones are then tried in turn, for as long as they agree with all the smaller ones.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from types import ModuleType
from typing import NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.claim import Claim, size_of
from gpu_barrier.core.errors import UnsupportedError, warn
from gpu_barrier.core.methods import FiniteDifferences, Method, Seeded
from gpu_barrier.core.progress import reporting_to, tracked
from gpu_barrier.core.result import Result
from gpu_barrier.engines.risks.directions import Bump, Risk, Wanted, directions
from gpu_barrier.engines.risks.fields import FOR_ALL_ASSETS, with_risks
from gpu_barrier.engines.risks.stencils import Stencil, Weights, crossed, stencils_of, through_the_fit
from gpu_barrier.models.base import Model
from gpu_barrier.models.local_vol import LocalVol

ROUNDING = 2e-14
"""The noise in an exact value, as a share of the contract's size."""

RIPPLE = 1e-2
"""The share of a grid's error that is not smooth in the inputs, since the nodes move past the strike."""


class Estimate(NamedTuple):
    value: float
    truncation: float
    """Its distance from a stencil of lower order."""
    noise: float
    """What the errors of the bumped values make of it."""

    @property
    def error(self) -> float:
        return self.truncation + self.noise


def by_differences(
    result: Result,
    claims: Sequence[Claim],
    model: Model,
    method: Method,
    wanted: Wanted,
    engine: ModuleType,
) -> Result:
    """The result, with its risks and their errors."""
    if isinstance(method, Seeded):
        raise UnsupportedError("is too noisy to give Greeks")

    answer = _answers(claims, model, method, engine)

    def applied(weights: Weights) -> Array:
        return np.dot(list(weights.values()), np.array(list(map(answer, weights))) - answer(Bump()))

    half, share = (2, 1 / 10) if isinstance(method, FiniteDifferences) else (3, 1 / 25)
    rounding = ROUNDING * size_of(claims, model)
    if isinstance(method, FiniteDifferences):
        rounding += RIPPLE * (result.error or 0)

    def estimate(stencil: Stencil) -> Estimate:
        value, *errors = applied(stencil.weights).tolist()
        noise = sum(map(abs, errors))
        noise += rounding * sum(abs(weight) for bump, weight in stencil.weights.items() if bump.key != "knot")
        return Estimate(
            value, abs(value - applied(stencil.rough)[0]), noise + (result.error or 0) * stencil.gain
        )

    inputs, found, finest = directions(claims, model, wanted), {}, []
    for direction in tracked(inputs):
        for stencils in zip(
            *(stencils_of(direction, scale, share, half) for scale in direction.scales), strict=True
        ):
            finest.append(stencils[0])
            found[stencils[0].risk] = best = _best(map(estimate, stencils))
            if math.isnan(best.value):
                _warn_not_finite(stencils[0].risk, model)
    if wanted == "sensitivities":
        found |= {
            each.risk: estimate(each) for each in (*crossed(inputs, share), *through_the_fit(finest, model))
        }
    risks = {risk: (each.value, each.error) for risk, each in found.items()}
    return with_risks(result, model, wanted, risks, result.error or 0)


def _answers(
    claims: Sequence[Claim], model: Model, method: Method, engine: ModuleType
) -> Callable[[Bump], Array]:
    """The value after a bump, and then any parts of its error that are known with their signs, of which a
    risk has its own. A grid finds its slopes in all the knots of a local vol at once."""

    @cache
    def knot_slopes() -> dict[tuple[int, ...], Array]:
        assert isinstance(model, LocalVol)
        slopes = np.sum([engine.knot_slopes(claim, model, method) for claim in claims], axis=0)
        return dict(zip(model.knots(0, claims[0].schedule.maturity), slopes, strict=True))

    @cache
    @reporting_to(None)  # Each bump is one of very many.
    def answer(bump: Bump) -> Array:
        if bump.key == "knot":
            return answer(Bump()) + bump.by * knot_slopes()[bump.place]
        bumped, market = bump.applied(claims, model)
        engine.check(claims[0], market, method)
        if isinstance(method, FiniteDifferences):
            return np.sum([engine.value_and_errors(claim, market, method) for claim in bumped], axis=0)
        return np.array([sum(engine.solve(claim, market, method).value for claim in bumped)])

    return answer


def _best(estimates: Iterator[Estimate]) -> Estimate:
    """The least uncertain of those, from the finest up, that agree with all before them. One that does not
    has stepped over a kink or a thin layer. NaN if the differences grow without limit as the bumps shrink."""
    agreed = [next(estimates)]
    for estimate in estimates:
        finest = agreed[0]
        is_unsettled = abs(finest.value) > 10 * finest.noise and finest.truncation > 0.01 * abs(finest.value)
        if len(agreed) == 1 and is_unsettled and abs(finest.value) > 2 * abs(estimate.value):
            return Estimate(math.nan, math.nan, math.nan)
        if any(abs(estimate.value - finer.value) > finer.error + estimate.noise for finer in agreed):
            break
        agreed.append(estimate)
    return min(agreed, key=lambda estimate: estimate.error)


def _warn_not_finite(risk: Risk, model: Model) -> None:
    which = f" for asset {int(risk[1]) + 1}" if model.assets > 1 and risk[0] not in FOR_ALL_ASSETS else ""
    warn(
        f"{risk[0]}{which} is not finite, and is left empty: the value has a kink or a jump here, as it does "
        "at a strike or a level when no time or no vol is left."
    )
