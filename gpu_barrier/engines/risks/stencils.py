"""A stencil gives a risk as a weighted sum of the values of bumped copies of a trade."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.engines.risks.directions import NUDGE, Direction
from gpu_barrier.engines.risks.keys import Bump, Risk
from gpu_barrier.engines.risks.through_fits import links_to_quotes
from gpu_barrier.market.inputs import Kind
from gpu_barrier.models.base import Model

Weights = dict[Bump, float]


@dataclass(frozen=True)
class Stencil:
    risk: Risk
    weights: Weights
    rough: Weights
    """The weights of a stencil of lower order. The gap between the two measures the truncation error."""
    gain: float
    """The error in the risk for each unit of error in the value, if that varies on the value's own scale."""


def derivative_weights(offsets: Array, at: float = 0.0, order: int = 1) -> Array:
    """Return the weights that give a derivative of the polynomial through the values at some even offsets."""
    step = offsets[1] - offsets[0]
    powers = np.linalg.inv(np.vander((offsets - at) / step, increasing=True))
    return powers[order] * math.factorial(order) / step**order


def stencils_of(direction: Direction, scale: float, share: float, half: int) -> list[Stencil]:
    """Return the stencil of an input's first derivative and, for a spot, that of its gamma.

    Each has 2 * half + 1 points, which lie a share of the scale apart.
    """
    input = direction.input
    if input.kind in (Kind.KNOT, Kind.PROBE):  # The value is nearly linear in these, over such moves.
        weights = _weights(direction, scale * (share if input.kind is Kind.KNOT else NUDGE), 1)
        return [Stencil((input,), weights, weights, 0.0)]
    step = share * scale
    return [
        Stencil(
            (input,) * order,
            _weights(direction, step, half, order),
            _weights(direction, step, half - 1, order),
            scale**-order,
        )
        for order in ((1, 2) if input.kind is Kind.SPOT else (1,))
    ]


def cross_gammas(directions: Sequence[Direction], share: float) -> Iterator[Stencil]:
    """Yield the stencil of the second derivative in each pair of spots."""
    for one, other in combinations([each for each in directions if each.input.kind is Kind.SPOT], 2):
        fine, rough = (
            _of_both(*(_weights(each, times * share * each.scale, 1) for each in (one, other)))
            for times in (1, 2)
        )
        yield Stencil((one.input, other.input), fine, rough, 1 / one.scale / other.scale)


def through_the_fit(stencils: Sequence[Stencil], model: Model) -> Iterator[Stencil]:
    """Yield the stencils of the risks to the quotes, from those of the inputs that the fit found."""
    by_input = {each.risk[0]: each for each in stencils if len(each.risk) == 1}
    for link in links_to_quotes(model, by_input):
        sources = [by_input[input] for input in link.sources]
        for input, factors in zip(link.targets, link.matrix.tolist(), strict=True):
            fine = _summed(factors, (source.weights for source in sources))
            rough = _summed(factors, (source.rough for source in sources))
            yield Stencil((input,), fine, rough, 0.0)


def _weights(direction: Direction, step: float, half: int, order: int = 1) -> Weights:
    offsets = direction.offsets(step, half)
    if not offsets[0]:  # Off centre, it takes one more point to keep the accuracy of a second derivative.
        offsets = np.append(offsets, offsets[-1] + offsets[1])
    bumps = map(direction.bump, offsets.tolist())
    return dict(zip(bumps, derivative_weights(offsets, 0, order).tolist(), strict=True))


def _of_both(one: Weights, other: Weights) -> Weights:
    """Return the weights that apply one difference and then the other."""
    return {
        first + second: this * that for (first, this), (second, that) in product(one.items(), other.items())
    }


def _summed(factors: Iterable[float], terms: Iterable[Weights]) -> Weights:
    total: Weights = defaultdict(float)
    for factor, weights in zip(factors, terms, strict=True):
        for bump, weight in weights.items():
            total[bump] += factor * weight
    return dict(total)
