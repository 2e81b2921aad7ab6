"""The tables of a Sobol sampler: scipy's direction numbers and scrambles, and the order of the bridge."""

from collections import deque
from functools import lru_cache

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import Sobol
from gpu_barrier.core.errors import InputError

MOST_DIMENSIONS = 21_201


def sobol_points(
    deviation: Array, draws: int, seed: int, scrambles: int, points: int, precision: str
) -> Sobol:
    """For so many draws for each entry of `deviation`, which has shape (steps, assets)."""
    dimensions = deviation.size * draws
    if dimensions > MOST_DIMENSIONS:
        raise InputError(
            f"sampler sobol has {MOST_DIMENSIONS:,} dimensions, and steps times assets is "
            f"{dimensions:,}. Take sampler philox."
        )
    variances = (deviation**2).sum(axis=1)
    splits, turns = _bridge(variances + 1e-12 * (variances.max() or 1))
    return Sobol(points, *_scrambled(dimensions, seed, scrambles), splits, turns.astype(precision))


@lru_cache(maxsize=1)
def _scrambled(dimensions: int, seed: int, scrambles: int) -> tuple[Array, Array]:
    from scipy.stats import qmc

    # scipy has no public way to the scrambled direction numbers. A test holds these against its points.
    engines = [
        qmc.Sobol(dimensions, bits=32, rng=each) for each in np.random.default_rng(seed).spawn(scrambles)
    ]
    return np.array([engine._sv for engine in engines]), np.array([engine._shift for engine in engines])


def _bridge(variances: Array) -> tuple[Array, Array]:
    """Halve the steps again and again, the longest stretches first."""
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
