"""This module finds an aim's drifts under any model, by the cross-entropy method.

Each round simulates a few paths in numpy, and tilts the next round towards the tenth of them that came
nearest to a hit. Under Heston this pushes the variance as well as the price. All the assets are searched in
the same rounds, each independently of the others.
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
"""The number of equal pieces of the time to maturity, each of which has its own drift."""
FEWEST_PATHS, MOST_PATHS, MOST_DRAWS = 512, 4096, 2**23
"""The limits on the paths in one round, and on its normal draws."""
ELITE = 0.1
MOST_ROUNDS, LAST_ROUNDS = 30, 3
"""The most rounds in all, and the number of rounds to run once the paths reach the level itself."""


def searched(aim: Aim, walk: Walk, step: Step) -> Aim:
    """Return the aim with the drifts, probabilities and largest weights that the search finds."""
    random, assets = np.random.default_rng(0), len(step.unit)
    in_piece = np.equal.outer(np.arange(PIECES), pieces_of(walk, PIECES)).astype(float)
    drifts, rounds_left = np.zeros((step.draws, PIECES, assets)), LAST_ROUNDS
    paths = int(np.clip(MOST_DRAWS // walk.deviation.size // step.draws, FEWEST_PATHS, MOST_PATHS))
    for _ in range(MOST_ROUNDS):
        by_row = np.einsum("dka,kr->rda", drifts, in_piece)[..., None]
        positions, deviations, normals = _walked(walk, step, by_row, paths, random)
        shifts, margins = by_row * deviations[:, None], _margins(aim, walk, positions)
        level = np.minimum(np.sort(margins.max(axis=0))[:, -round(ELITE * paths)], 0)[:, None]
        is_past = np.logical_or.accumulate(margins >= level)
        is_on = np.concatenate([np.ones_like(is_past[:1]), ~is_past[:-1]])
        log_odds = (is_on * (shifts * (normals - shifts / 2)).sum(axis=1)).sum(axis=0)
        weights = is_past[-1] * np.exp(-log_odds.clip(-600, 600))

        # The new drifts are a weighted regression of the draws on their time steps' standard deviations, up
        # to each path's hit. The subscripts are row, draw, asset, path, and k for the piece.
        shares = is_on * (weights / weights.sum(axis=1, keepdims=True))
        rises = np.einsum("kr,rda->dka", in_piece, np.einsum("rap,rdap->rda", shares * deviations, normals))
        spans = in_piece @ (shares * deviations**2).sum(axis=2)
        inertia = 0.01 * spans.sum(axis=0) + 1e-300  # A piece that few paths reach keeps its drift.
        drifts = np.where(aim.probabilities > 0, (rises + inertia * drifts) / (spans + inertia), 0)
        is_there = (level[:, 0] == 0) | (aim.probabilities == 0)
        if not (rounds_left := rounds_left - is_there.all()):
            break
    probabilities = np.where(aim.probabilities > 0, weights.mean(axis=1), 0)
    return replace(
        aim,
        drifts=drifts,
        probabilities=probabilities,
        heaviest=np.where(is_there, weights.max(axis=1), np.inf),
    )


@np.errstate(all="ignore")
def _walked(
    walk: Walk, step: Step, drifts: Array, paths: int, random: np.random.Generator
) -> tuple[Array, ...]:
    """Simulate tilted paths, and return their positions, standard deviations and tilted draws.

    The standard deviations include `Step.relative_vol`. Each array has the rows first and the paths last.
    """
    path, found = SimpleNamespace(), []
    step.start(NUMPY, path, ArrayRow(step.table))
    for number, its_drifts in enumerate(drifts):
        row = ArrayRow(step.table, number)
        deviation = np.outer(walk.deviation[number], np.ones(paths)) * step.relative_vol(NUMPY, path, row)
        normals = its_drifts * deviation + random.standard_normal((step.draws, *deviation.shape))
        step.move(NUMPY, path, normals, row)
        found.append((path.position * step.unit[:, None], deviation, normals))
    return tuple(map(np.array, zip(*found, strict=True)))


@np.errstate(all="ignore")
def _margins(aim: Aim, walk: Walk, positions: Array) -> Array:
    """Return how far each path is beyond the level on each row, in the walk's standard deviations."""
    margins = (aim.sign * positions - aim.heights[..., None]) / np.sqrt(walk.variance)[..., None]
    return np.where(np.isnan(margins), -np.inf, margins)
