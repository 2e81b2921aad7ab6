"""Risks as sums of bumped values, each with its weight."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.engines.risks.directions import NUDGE, Bump, Direction, Risk
from gpu_barrier.engines.risks.quotes import links_to_quotes
from gpu_barrier.models.base import Model

Weights = dict[Bump, float]


@dataclass(frozen=True)
class Stencil:
    risk: Risk
    weights: Weights
    rough: Weights
    """Those of a worse one, by which its bias is measured."""
    gain: float
    """What becomes of a unit error in the value, if it varies on the value's own scale."""


def slope_weights(offsets: Array, at: float = 0.0, order: int = 1) -> Array:
    """For that derivative of the polynomial through the values at the offsets."""
    step = offsets[1] - offsets[0]
    powers = np.linalg.inv(np.vander((offsets - at) / step, increasing=True))
    return powers[order] * math.factorial(order) / step**order


def stencils_of(direction: Direction, scale: float, share: float, half: int) -> list[Stencil]:
    """On points that are a share of the scale apart. The spot has a second one, for gamma."""
    if direction.key in ("knot", "probe"):  # The value is nearly linear in these, over such moves.
        weights = _weights(direction, scale * (share if direction.key == "knot" else NUDGE), 1)
        return [Stencil(direction.risk, weights, weights, 0.0)]
    risks = [direction.risk, ("gamma", direction.asset)] if direction.key == "spot" else [direction.risk]
    step = share * scale
    return [
        Stencil(
            risk,
            _weights(direction, step, half, order),
            _weights(direction, step, half - 1, order),
            scale**-order,
        )
        for order, risk in enumerate(risks, 1)
    ]


def crossed(directions: Sequence[Direction], share: float) -> Iterator[Stencil]:
    """For the cross gammas."""
    for one, other in combinations([each for each in directions if each.key == "spot"], 2):
        fine, rough = (
            _of_both(*(_weights(each, times * share * each.scale, 1) for each in (one, other)))
            for times in (1, 2)
        )
        yield Stencil(("cross_gamma", one.asset, other.asset), fine, rough, 1 / one.scale / other.scale)


def through_the_fit(stencils: Sequence[Stencil], model: Model) -> Iterator[Stencil]:
    """For the risks to quotes, from those to what the fit found."""
    by_risk = {each.risk: each for each in stencils}
    for link in links_to_quotes(model, by_risk):
        sources = [by_risk[risk] for risk in link.sources]
        for risk, factors in zip(link.targets, link.matrix.tolist(), strict=True):
            fine, rough = (
                _summed(zip(factors, [getattr(each, name) for each in sources], strict=True))
                for name in ("weights", "rough")
            )
            yield Stencil(risk, fine, rough, 0.0)


def _weights(direction: Direction, step: float, half: int, order: int = 1) -> Weights:
    """Off centre, one more point keeps the order of a second derivative."""
    offsets = direction.offsets(step, half)
    offsets = offsets if offsets[0] else np.append(offsets, offsets[-1] + offsets[1])
    return dict(
        zip(map(direction.bump, offsets.tolist()), slope_weights(offsets, 0, order).tolist(), strict=True)
    )


def _of_both(one: Weights, other: Weights) -> Weights:
    return {
        replace(first, then=second) if first.key and second.key else first if first.key else second: this
        * that
        for (first, this), (second, that) in product(one.items(), other.items())
    }


def _summed(terms: Iterable[tuple[float, Weights]]) -> Weights:
    total: Weights = defaultdict(float)
    for factor, weights in terms:
        for bump, weight in weights.items():
            total[bump] += factor * weight
    return dict(total)
