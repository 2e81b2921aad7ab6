"""Finds an aim's slopes under any model, by the cross-entropy method.

Each round walks a few paths on the host, and tilts the next round towards the tenth of them that came nearest
to a hit. So under Heston the variance is pushed as well as the price. The assets search side by side, each on
its own.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import NUMPY
from cpu_fallback.programs import ArrayRow
from gpu_barrier.engines.simulation.planning.importance.aims import Aim
from gpu_barrier.engines.simulation.tilts import pieces_of
from gpu_barrier.models.step import Step
from gpu_barrier.models.walk import Walk

PIECES = 8
FEWEST_PATHS, MOST_PATHS, MOST_DRAWS = 512, 4096, 2**23
"""In one round."""
ELITE = 0.1
MOST_ROUNDS, LAST_ROUNDS = 30, 3
"""The second is how many are made once the hit itself is reached."""


def searched(aim: Aim, walk: Walk, step: Step) -> Aim:
    random, assets = np.random.default_rng(0), len(step.unit)
    in_piece = np.equal.outer(np.arange(PIECES), pieces_of(walk, PIECES)).astype(float)
    slopes, rounds_left = np.zeros((step.draws, PIECES, assets)), LAST_ROUNDS
    paths = int(np.clip(MOST_DRAWS // walk.deviation.size // step.draws, FEWEST_PATHS, MOST_PATHS))
    for _ in range(MOST_ROUNDS):
        by_row = np.einsum("dka,kr->rda", slopes, in_piece)[..., None]
        positions, deviations, normals = _walked(walk, step, by_row, paths, random)
        shifts, margins = by_row * deviations[:, None], _margins(aim, walk, positions)
        level = np.minimum(np.sort(margins.max(axis=0))[:, -round(ELITE * paths)], 0)[:, None]
        is_past = np.logical_or.accumulate(margins >= level)
        is_on = np.concatenate([np.ones_like(is_past[:1]), ~is_past[:-1]])
        log_odds = (is_on * (shifts * (normals - shifts / 2)).sum(axis=1)).sum(axis=0)
        weights = is_past[-1] * np.exp(-log_odds.clip(-600, 600))

        # The weighted regression of the draws on their steps' deviations, up to each path's hit.
        shares = is_on * (weights / weights.sum(axis=1, keepdims=True))
        rises = np.einsum("kr,rda->dka", in_piece, np.einsum("rap,rdap->rda", shares * deviations, normals))
        spans = in_piece @ (shares * deviations**2).sum(axis=2)
        inertia = 0.01 * spans.sum(axis=0) + 1e-300  # For a piece that few paths get to.
        slopes = np.where(aim.chances > 0, (rises + inertia * slopes) / (spans + inertia), 0)
        is_there = (level[:, 0] == 0) | (aim.chances == 0)
        if not (rounds_left := rounds_left - is_there.all()):
            break
    chances = np.where(aim.chances > 0, weights.mean(axis=1), 0)
    return replace(
        aim, slopes=slopes, chances=chances, heaviest=np.where(is_there, weights.max(axis=1), np.inf)
    )


@np.errstate(all="ignore")
def _walked(
    walk: Walk, step: Step, slopes: Array, paths: int, random: np.random.Generator
) -> tuple[Array, ...]:
    """The positions, the deviations times the liveliness, and the tilted draws. Each has the rows first and
    the paths last."""
    path, found = SimpleNamespace(), []
    step.start(NUMPY, path, ArrayRow(step.table))
    for number, its_slopes in enumerate(slopes):
        row = ArrayRow(step.table, number)
        deviation = np.outer(walk.deviation[number], np.ones(paths)) * step.liveliness(NUMPY, path, row)
        normals = its_slopes * deviation + random.standard_normal((step.draws, *deviation.shape))
        step.move(NUMPY, path, normals, row)
        found.append((path.position * step.unit[:, None], deviation, normals))
    return tuple(map(np.array, zip(*found, strict=True)))


@np.errstate(all="ignore")
def _margins(aim: Aim, walk: Walk, positions: Array) -> Array:
    """By how many typical deviations each path is past the level."""
    margins = (aim.sign * positions - aim.heights[..., None]) / np.sqrt(walk.variance)[..., None]
    return np.where(np.isnan(margins), -np.inf, margins)
