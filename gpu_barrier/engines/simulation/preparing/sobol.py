"""This module builds a Sobol sampler's tables: scipy's scrambled direction numbers, and a Brownian bridge."""

from collections import deque
from functools import lru_cache

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import Sobol
from gpu_barrier.core.errors import InputError

MOST_DIMENSIONS = 21_201
"""The number of dimensions for which scipy has direction numbers."""


def sobol_points(
    deviation: Array, draws: int, seed: int, scrambles: int, points: int, precision: str
) -> Sobol:
    """Return the tables for `draws` normal draws for each entry of `deviation`, of shape (steps, assets)."""
    dimensions = deviation.size * draws
    if dimensions > MOST_DIMENSIONS:
        raise InputError(
            f"sampler sobol has {MOST_DIMENSIONS:,} dimensions, and a path takes "
            f"{dimensions:,} draws. Use sampler philox."
        )
    variances = (deviation**2).sum(axis=1)
    splits, turns = _bridge(variances + 1e-12 * (variances.max() or 1))
    return Sobol(points, *_scrambled(dimensions, seed, scrambles), splits, turns.astype(precision))


@lru_cache(maxsize=1)
def _scrambled(dimensions: int, seed: int, scrambles: int) -> tuple[Array, Array]:
    from scipy.stats import qmc

    # scipy keeps the scrambled direction numbers private. A test checks these against scipy's own points.
    engines = [
        qmc.Sobol(dimensions, bits=32, rng=each) for each in np.random.default_rng(seed).spawn(scrambles)
    ]
    return np.array([engine._sv for engine in engines]), np.array([engine._shift for engine in engines])


def _bridge(variances: Array) -> tuple[Array, Array]:
    """Return the `splits` and `turns` of a Brownian bridge that halves the longest stretches first."""
    splits, turns, stretches = [(0, 0)], [(1.0, 0.0)], deque([(0, len(variances))])
    while stretches:
        start, stop = stretches.popleft()
        if stop - start > 1:
            middle = (start + stop) // 2
            halves = np.array([variances[start:middle].sum(), variances[middle:stop].sum()])
            splits.append((start, middle))
            turns.append(tuple(np.sqrt(halves / halves.sum())))
            stretches += [(start, middle), (middle, stop)]
    return np.array(splits), np.array(turns)
