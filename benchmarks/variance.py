"""This section measures how much each sampler reduces the reference call's variance, over many seeds."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import gpu_barrier as gb
from benchmarks.call import VALUE
from benchmarks.measure import Line, seconds
from fixtures.products import CALL, CALL_MARKET as MODEL

PATHS, SEEDS = 262_144, 64


def over_seeds(sampler: Any) -> tuple[float, float, float]:
    """Return a sampler's true error, the error that it reports, and the seconds of one run."""
    methods = [gb.MonteCarlo(paths=PATHS, seed=seed, sampler=sampler) for seed in range(SEEDS)]
    gb.evaluate(CALL, MODEL, methods[0])
    results: list[gb.Result] = []
    elapsed = seconds(lambda: results.extend(gb.evaluate(CALL, MODEL, method) for method in methods))
    true, reported = np.sqrt(
        np.mean([[(each.value - VALUE) ** 2, (each.error or 0) ** 2] for each in results], axis=0)
    )
    return true, reported, elapsed / SEEDS


def lines() -> Iterator[Line]:
    _, plain, plain_time = over_seeds("philox")
    for sampler in ("antithetic", "sobol"):
        true, reported, elapsed = over_seeds(sampler)
        measured = (
            f"error {true:.2g} over {SEEDS} seeds, reported as {reported:.2g}, in {1e3 * elapsed:.0f} ms"
        )
        against = f"plain: {plain:.2g} in {1e3 * plain_time:.0f} ms"
        yield Line(
            f"Variance under `{sampler}`, {PATHS:,} paths",
            measured,
            against,
            (plain / reported) ** 2,
            20 * (sampler == "sobol"),
        )
