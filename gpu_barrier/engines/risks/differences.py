"""An engine that has no sampling noise finds its risks as differences between bumped copies of a trade.

Each bump is small against the scale on which the value varies, and never crosses a barrier that is monitored
today. Where that scale is tiny, as on expiry day or at a very low vol, rounding swamps the smallest bumps.
Larger ones are then tried in turn, for as long as they agree with all the smaller ones.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from types import ModuleType
from typing import NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.trade import Trade, after_moves
from gpu_barrier.core.errors import UnsupportedError, warn
from gpu_barrier.core.methods import FiniteDifferences, Method, Seeded
from gpu_barrier.core.progress import reporting_to, tracked
from gpu_barrier.core.result import Result
from gpu_barrier.engines.risks.directions import directions
from gpu_barrier.engines.risks.fields import field_of, with_risks
from gpu_barrier.engines.risks.keys import Bump, Estimate, Risk, Wanted
from gpu_barrier.engines.risks.stencils import Stencil, Weights, cross_gammas, stencils_of, through_the_fit
from gpu_barrier.engines.risks.through_fits import with_errors_of_the_fit
from gpu_barrier.market.inputs import Input, Kind
from gpu_barrier.models.base import Model

ROUNDING = 2e-14
"""The rounding error of an exact value, as a share of the contract's size."""

RIPPLE = 1e-2
"""The share of a grid's error that is not smooth in the inputs, because the nodes move past the strike."""


class _Difference(NamedTuple):
    """A difference is a stencil's estimate of a risk, with the two parts of its error."""

    value: float
    truncation: float
    """The distance from the estimate of a stencil of lower order."""
    noise: float
    """The effect of the errors in the bumped values."""

    @property
    def error(self) -> float:
        return self.truncation + self.noise


def by_differences(
    result: Result, trade: Trade, model: Model, method: Method, wanted: Wanted, engine: ModuleType
) -> Result:
    """Return the result with its risks and their errors."""
    if isinstance(method, Seeded):
        raise UnsupportedError("is too noisy to give Greeks")
    answer, error = _answers(trade, model, method, engine), result.error or 0
    is_on_a_grid = isinstance(method, FiniteDifferences)
    half, share = (2, 1 / 10) if is_on_a_grid else (3, 1 / 25)
    rounding = ROUNDING * trade.size(model) + is_on_a_grid * RIPPLE * error

    def applied(weights: Weights) -> Array:
        return np.dot(list(weights.values()), np.array(list(map(answer, weights))) - answer(()))

    def difference(stencil: Stencil) -> _Difference:
        value, *errors = applied(stencil.weights).tolist()
        solved = (weight for bump, weight in stencil.weights.items() if not _moves_a_knot(bump))
        noise = sum(map(abs, errors)) + rounding * sum(map(abs, solved))
        return _Difference(value, abs(value - applied(stencil.rough)[0]), noise + error * stencil.gain)

    listed, found, finest = directions(trade, model, wanted), {}, []
    for direction in tracked(listed):
        by_scale = (stencils_of(direction, scale, share, half) for scale in direction.scales)
        for stencils in zip(*by_scale, strict=True):
            finest.append(stencils[0])
            found[stencils[0].risk] = best = _best(map(difference, stencils))
            if math.isnan(best.value):
                _warn_not_finite(stencils[0].risk, model)
    if wanted == "sensitivities":
        for stencil in (*cross_gammas(listed, share), *through_the_fit(finest, model)):
            found[stencil.risk] = difference(stencil)
    risks = {risk: Estimate(each.value, each.error) for risk, each in found.items()}
    return with_risks(result, model, wanted, with_errors_of_the_fit(risks, model, error))


def _answers(trade: Trade, model: Model, method: Method, engine: ModuleType) -> Callable[[Bump], Array]:
    """Return a function that values the trade after a bump.

    A grid also gives the parts of its error whose signs are known, so that a risk can have its own.
    """

    @cache
    def knot_derivatives() -> dict[Input, Array]:
        derivatives = np.sum(
            [engine.knot_derivatives(claim, model, method) for claim in trade.claims], axis=0
        )
        return dict(zip(model.knots(trade.maturity), derivatives, strict=True))

    @cache
    @reporting_to(None)  # Each bump is one of very many.
    def answer(bump: Bump) -> Array:
        if _moves_a_knot(
            bump
        ):  # A grid finds its derivatives in all the knots at once, with no new solution.
            ((knot, by),) = bump
            return answer(()) + by * knot_derivatives()[knot]
        bumped, moved = after_moves(trade, model, bump)
        for claim in trade.claims:
            engine.check(claim, moved, method)
        if isinstance(method, FiniteDifferences):
            return np.sum([engine.value_and_errors(claim, moved, method) for claim in bumped.claims], axis=0)
        return np.array([sum(engine.solve(claim, moved, method).value for claim in bumped.claims)])

    return answer


def _moves_a_knot(bump: Bump) -> bool:
    return any(move.input.kind is Kind.KNOT for move in bump)


def _best(differences: Iterator[_Difference]) -> _Difference:
    """Return the least uncertain of the differences, from the finest up, that agree with all before them.

    One that disagrees has stepped over a kink or a thin layer. The answer is NaN if the differences grow
    without limit as the bumps shrink.
    """
    agreed = [next(differences)]
    for coarser in differences:
        finest = agreed[0]
        is_unsettled = abs(finest.value) > 10 * finest.noise and finest.truncation > 0.01 * abs(finest.value)
        if len(agreed) == 1 and is_unsettled and abs(finest.value) > 2 * abs(coarser.value):
            return _Difference(math.nan, math.nan, math.nan)
        if any(abs(coarser.value - finer.value) > finer.error + coarser.noise for finer in agreed):
            break
        agreed.append(coarser)
    return min(agreed, key=lambda difference: difference.error)


def _warn_not_finite(risk: Risk, model: Model) -> None:
    which = f" for asset {risk[0].assets[0] + 1}" if model.assets > 1 and risk[0].assets else ""
    warn(
        f"{field_of(risk)}{which} is not finite, and is left empty: the value has a kink or a jump here, as "
        "it does at a strike or a level when no time or no vol is left."
    )
