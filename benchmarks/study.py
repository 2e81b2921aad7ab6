"""This section times Zou's study, beside a simulation of each of its cells in plain numpy."""

import tempfile
from collections.abc import Iterator

import numpy as np

import gpu_barrier as gb
from benchmarks.measure import COMMAND, Line, agree, in_turns, memory_line, process
from gpu_barrier.study.grid import PATHS

SAMPLE, BATCH = 500_000, 10_000


def plain_cell(vol: float, terminal: float, dates: int) -> float:
    """Simulate one cell's hit probability on Brownian bridges, by Zou's equation 12."""
    generator, shares, hits = np.random.default_rng(0), np.arange(1, dates + 1) / dates, 0
    for _ in range(SAMPLE // BATCH):
        walks = np.cumsum(generator.standard_normal((BATCH, dates)), axis=1) * (vol / np.sqrt(12 * dates))
        bridges = walks + shares * (np.log(terminal / 100) - walks[:, -1:])
        hits += int(np.count_nonzero(bridges.min(axis=1) <= np.log(0.9)))
    return hits / SAMPLE


def lines() -> Iterator[Line]:
    study = gb.Study()
    agree("A plain cell", plain_cell(0.31, 95, 21), 0.14847, 0.003)
    (sample,) = in_turns(lambda: [plain_cell(0.31, 95, dates) for dates in study.dates], rounds=3)
    plain = sample * len(study.vols) * len(study.terminals) * PATHS / SAMPLE
    with tempfile.TemporaryDirectory() as out:
        elapsed, peak = sorted(process(*COMMAND, "study", f"--out={out}", "--backend=cpu") for _ in range(3))[
            1
        ]
    yield Line(
        "The whole study command, on the CPU",
        f"{elapsed:.1f} s",
        f"cell by cell in numpy, scaled up: {plain:,.0f} s",
        plain / elapsed,
        500,
    )
    yield memory_line("Its memory", peak, 500)
