"""How much goes into one launch. This follows from the job alone, never from a timing or from the card, so
that sums always run in the same order."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cpu_fallback.jobs import GROUP, Pins, Steps
from cpu_fallback.programs import Job

LAUNCH_DRAWS = 2**31
"""Plain float32 draws in a launch. At some 25 instructions each, that is about 100 ms on a GPU that
runs 5e11 a second, a small one: the desktop lives, the watchdog stays quiet and Ctrl-C works."""

LAUNCH_PATHS = 2**24

FULL_CARD, FEWEST_PATHS = 2**18, 2**16
"""The largest cards hold about FULL_CARD threads, and a launch with fewer hardly gets shorter. So a long walk
keeps its paths and is split by steps, down to FEWEST_PATHS where even one group of steps is too much."""

REPORT_DRAWS = 4
"""What a report costs. This also holds a launch's partial sums to 512 MB."""

FLOAT64_DRAWS = 32
"""Most cards are this much slower in float64."""

BATCH_VALUES = 2**24
"""The most reports that a batch keeps for each path. Array code holds a few copies of them."""

BATCH_STORED = 2**27
"""The most Sobol draws that a batch stores."""

BATCH_TAPE = 2**29
"""The most bytes that a backward walk keeps."""


@dataclass(frozen=True)
class Stretch:
    """One launch's part of a walk."""

    steps: range
    dates: range


def hit_batch_size(job: Steps | Pins) -> int:
    steps = job if isinstance(job, Steps) else job.steps
    cost = (
        len(steps)
        * _step_cost(steps.assets, steps.deviation.dtype.name)
        * (4 if isinstance(job, Pins) else 1)
    )
    return _power_of_two(min(LAUNCH_PATHS, LAUNCH_DRAWS // cost))


def counts_hits(steps: Steps) -> bool:
    """The hit counters take a whole walk in each launch, so they are for those that leave room for paths."""
    return hit_batch_size(steps) >= min(FEWEST_PATHS, LAUNCH_PATHS)


def batch_size(job: Job, each_path: bool) -> int:
    costs = _costs(job)
    dearest_group = int(np.add.reduceat(costs, np.arange(0, len(costs), GROUP)).max())
    split = min(max(LAUNCH_DRAWS // dearest_group, FEWEST_PATHS), FULL_CARD)
    most = min(max(LAUNCH_DRAWS // int(costs.sum()), split), LAUNCH_PATHS)
    if each_path:
        most = min(most, BATCH_VALUES // job.columns)
    if job.sobol is not None:
        most = min(most, BATCH_STORED // (job.step_count * job.program.draws * job.assets))
    return _power_of_two(most)


def most_threads(job: Job) -> int:
    """For all the cells that share a launch."""
    return max(batch_size(job, each_path=False), min(LAUNCH_DRAWS // int(_costs(job).sum()), LAUNCH_PATHS))


def adjoint_paths(job: Job, cells: int, bytes_a_path: int) -> int:
    """In a launch that walks there and back. It is not split by steps, and takes some five times as long as
    others."""
    most = min(LAUNCH_DRAWS // int(_costs(job).sum()), BATCH_TAPE // bytes_a_path, LAUNCH_PATHS) // cells
    return min(_power_of_two(most), batch_size(job, each_path=False))


def stretches(job: Job, threads: int) -> list[Stretch]:
    """Each starts on a whole group of steps."""
    spent = np.cumsum(np.add.reduceat(_costs(job), np.arange(0, job.step_count, GROUP)))
    groups = [0]
    while (start := groups[-1]) < len(spent):
        limit = (spent[start - 1] if start else 0) + LAUNCH_DRAWS // threads
        groups.append(max(int(spent.searchsorted(limit, "right")), start + 1))
    ends = [min(GROUP * group, job.step_count) for group in groups]
    return [Stretch(range(*pair), range(*job.fixings.searchsorted(pair).tolist())) for pair in pairwise(ends)]


def _costs(job: Job) -> np.ndarray:
    """Of each step for one path, with the reports that follow it, in plain draws."""
    draws = job.program.draws + job.program.spare_draws
    costs = np.full(job.step_count, draws * _step_cost(job.assets, job.precision))
    np.add.at(costs, job.fixings, REPORT_DRAWS * job.widths[0])
    costs[-1] += REPORT_DRAWS * job.widths[1]
    return costs


def _step_cost(assets: int, precision: str) -> int:
    return assets * (1 + assets // 16) * (FLOAT64_DRAWS if precision == "float64" else 1)


def _power_of_two(most: int) -> int:
    return 1 << max(most, 32).bit_length() - 1
