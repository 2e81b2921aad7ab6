"""This module solves a continuously monitored walk whose bounds change their slope, or jump, between periods.

That happens under curves, or with a level for each period. Within a period the density moves by the Gaussian
kernel times the probability that the Brownian bridge does not hit, so the periods chain as discrete dates do.
The quadrature's panels end on the bounds, and shrink towards them to resolve the boundary layer that a
fast-moving bound leaves.
"""

import numpy as np
from scipy.special import ndtr

from cpu_fallback.arrays import Array
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.progress import tracked
from gpu_barrier.engines.exact.outcome import Ask, Outcome, quadrature_accuracy
from gpu_barrier.engines.exact.resolution import Resolution
from gpu_barrier.engines.exact.straight import motion_from
from gpu_barrier.formulas import normal
from gpu_barrier.formulas.bridge import bridge_hit
from gpu_barrier.formulas.motion import Motion
from gpu_barrier.formulas.panels import panel_rule
from gpu_barrier.models.walk import Walk

ORDER = 12
"""The number of Gauss-Legendre nodes in a panel."""
CHUNK = 96
"""The number of target nodes whose kernel values are computed at once."""
MOST_WORK = 1e9
"""The most kernel values that a pass may compute, which take some twenty seconds."""


def solve(ask: Ask) -> Outcome:
    walk, variance = ask.walk, np.append(0, ask.walk.variance)
    rare = ask.rarity
    resolution = Resolution.of(walk.deviation[:, 0], rare, ask.lognormal)
    _check_work(walk, resolution)
    hits, survival = np.zeros((2, len(walk)))
    sudden, gradual = np.zeros((2, len(walk), 2))
    nodes, masses = np.zeros(1), np.ones(1)
    for step in tracked(range(len(walk))):
        clear = (walk.lower_start[step] < nodes) & (nodes < walk.upper_start[step])
        past = ~clear & ask.counted[(nodes >= walk.upper_start[step]).astype(int)]
        sudden[step] = ask.moments(nodes[past], masses[past], variance[step])
        nodes, masses = nodes[clear], masses[clear]
        if ask.interest is not None:
            gradual[step] = ask.counted * _reaching(walk, step, nodes, masses, ask.interest[step])
        on_the_side = _reaching(walk, step, nodes, masses, 0.0) @ ask.counted if ask.side else 0.0
        if len(nodes) and walk.deviation[step, 0]:
            nodes, masses, caught = _advance(ask, step, resolution, rare, nodes, masses)
        else:
            clear = (walk.lower[step] < nodes) & (nodes < walk.upper[step])
            nodes, masses, caught = nodes[clear], masses[clear], masses[~clear].sum()
        hits[step], survival[step] = sudden[step, 0] + (on_the_side if ask.side else caught), masses.sum()

    def ending(low: float, high: float, hit: bool) -> Array:
        inside = (low < nodes) & (nodes < high)
        alive = ask.moments(nodes[inside], masses[inside], variance[-1])
        if not hit:
            return alive
        free = Motion(-np.inf, np.inf, 0.0, np.sqrt(variance[-1]))
        probability, mean = free.ending(low, high, hit=False)
        return (
            np.array([probability, free.tilted().ending(low, high, hit=False)[0] if ask.lognormal else mean])
            - alive
        )

    return Outcome(
        hits.clip(0, 1), survival.clip(0, 1), ending, quadrature_accuracy(len(walk)), sudden, gradual
    )


def _reaching(walk: Walk, step: int, nodes: Array, masses: Array, interest: float) -> Array:
    """Return the value, at a period's start, of 1 paid on reaching each bound first within the period."""
    return np.array(motion_from(walk, step, nodes).discounted_hits(interest)) @ masses


def _advance(
    ask: Ask, step: int, resolution: Resolution, rare: float, nodes: Array, masses: Array
) -> tuple[Array, Array, float]:
    """Return the nodes and masses at the end of a period, and the mass that hits during it."""
    walk = ask.walk
    deviation, lower, upper = walk.deviation[step, 0], walk.lower[step, 0], walk.upper[step, 0]
    below, above = nodes - walk.lower_start[step], walk.upper_start[step] - nodes
    band = resolution.band[step] * deviation
    left = max(lower, -resolution.window[step], nodes[0] - band)
    right = min(upper, resolution.window[step], nodes[-1] + band)
    targets, weights = panel_rule(_edges(ask, step, left, right, resolution.width[step]), ORDER)

    caught = masses @ np.minimum(ndtr((lower - nodes) / deviation) + ndtr((nodes - upper) / deviation), 1)
    arrived = np.zeros_like(targets)
    for first in range(0, len(targets), CHUNK):
        to = slice(first, first + CHUNK)
        ends = targets[to, None]
        near = slice(*nodes.searchsorted([ends[0, 0] - band, ends[-1, 0] + band]))
        flow = (
            normal.density((ends - nodes[near]) / deviation) * masses[near] * (weights[to, None] / deviation)
        )
        closest = min(
            below[near].min(initial=np.inf) * (ends[0, 0] - lower),
            above[near].min(initial=np.inf) * (upper - ends[-1, 0]),
        )
        # A bridge hits with probability about exp(-2 * closest / variance), which is often negligible.
        if 2 * closest < (40 + rare**2 / 2) * deviation**2:
            hit = flow * bridge_hit(below[near], ends - lower, above[near], upper - ends, deviation**2)
            caught += hit.sum()
            flow -= hit
        arrived[to] = flow.sum(axis=1)
    return targets, arrived, caught


def _edges(ask: Ask, step: int, left: float, right: float, width: float) -> Array:
    """Return the panel edges at a period's end, with one on each level that cuts before the next move."""
    if left >= right:
        return np.zeros(1)
    walk = ask.walk
    edges = [np.linspace(left, right, int(np.ceil((right - left) / width)) + 1)]
    edges += _graded(walk, step, walk.lower[step, 0], walk.upper[step, 0], width)
    for later in range(step + 1, len(walk)):
        edges += _graded(walk, later, walk.lower_start[later, 0], walk.upper_start[later, 0], width)
        if walk.deviation[later, 0]:
            break
        edges += [walk.lower[later], walk.upper[later]]
    else:
        edges.append(np.array(ask.kinks))
    return np.unique(np.clip(np.concatenate(edges), left, right))


def _graded(walk: Walk, step: int, lower: float, upper: float, width: float) -> list[Array]:
    """Return edges that close in on two bounds, by halves, down to the width of the step's boundary layer."""
    deviation = walk.deviation[step, 0]
    lines = np.array([[walk.lower_start, walk.upper_start], [walk.lower, walk.upper]])[:, :, step, 0]
    lines = lines[:, np.isfinite(lines).all(axis=0)]
    travel = np.abs(lines[1] - lines[0]).max(initial=0)
    halvings = np.log2(width * (travel / deviation + 4) / deviation) if deviation else 0
    offsets = np.append(width * 2.0 ** -np.arange(np.clip(np.ceil(halvings), 0, 60)), 0)
    return [lower + offsets, upper - offsets]


def _check_work(walk: Walk, resolution: Resolution) -> None:
    """Refuse a walk whose pass is estimated to need more than MOST_WORK kernel values."""
    deviation = walk.deviation[:, 0]
    span = np.minimum(
        2 * resolution.window,
        np.maximum(np.minimum(walk.upper, 1e300) - np.maximum(walk.lower, -1e300), 0)[:, 0],
    )
    moves = deviation > 0
    nodes = (ORDER * (span / resolution.width + 8))[moves]
    in_band = (2 * resolution.band * deviation)[moves][1:] * ORDER / resolution.width[moves][:-1] + CHUNK
    if (nodes[1:] * np.minimum(nodes[:-1], in_band)).sum() > MOST_WORK:
        raise UnsupportedError(
            f"would take minutes on a continuous barrier in {len(walk):,} periods of these lengths"
        )
