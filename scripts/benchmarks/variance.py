"""How much less variance each sampler leaves on the reference call, over many seeds."""

from collections.abc import Iterator

import numpy as np

import gpu_barrier as gb
from scripts.benchmarks.call import CALL, MODEL, VALUE
from scripts.benchmarks.measure import Line, seconds

PATHS, SEEDS = 262_144, 64


def lines() -> Iterator[Line]:
    found = {}
    for sampler in ("philox", "antithetic", "sobol"):
        results: list[gb.Result] = []
        methods = [gb.MonteCarlo(paths=PATHS, seed=seed, sampler=sampler) for seed in range(SEEDS)]
        gb.evaluate(CALL, MODEL, methods[0])
        elapsed = (
            seconds(lambda: results.extend(gb.evaluate(CALL, MODEL, method) for method in methods)) / SEEDS
        )  # noqa: B023
        true = np.sqrt(np.mean([(result.value - VALUE) ** 2 for result in results]))
        found[sampler] = true, np.sqrt(np.mean([(result.error or 0) ** 2 for result in results])), elapsed

    _, plain, plain_time = found.pop("philox")
    for sampler, (true, reported, elapsed) in found.items():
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
