"""This module decides how much work goes into one kernel launch.

The amount follows from the job alone, never from a timing or from the card, so that sums always run in the
same order. Work is counted in plain float32 draws.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cpu_fallback.jobs import GROUP, Pins, Steps
from cpu_fallback.programs import Job

LAUNCH_DRAWS = 2**31
"""The most plain float32 draws in a launch. At some 25 instructions each, that is about 100 ms on a small
GPU, which runs 5e11 a second: the desktop stays responsive, the watchdog stays quiet and Ctrl-C works."""

LAUNCH_PATHS = 2**24

FULL_CARD, FEWEST_PATHS = 2**18, 2**16
"""The limits on the paths in a launch of a long simulation.

The largest cards hold about FULL_CARD threads, and a launch with fewer hardly gets shorter. So a long
simulation keeps its paths and is split by time steps. Its paths are cut, down to FEWEST_PATHS, only where
even one group of steps is too much.
"""

REPORT_DRAWS = 4
"""The cost of one report, in draws. It also holds a launch's partial sums to 512 MB."""

FLOAT64_DRAWS = 32
"""The cost of one float64 draw, since most cards are this much slower in float64."""

BATCH_VALUES = 2**24
"""The most values that a batch may hold when it keeps each path's reports. Array code makes a few copies."""

BATCH_STORED = 2**27
"""The most Sobol draws that a batch stores."""

BATCH_TAPE = 2**29
"""The most bytes that a launch of the adjoint may keep in its checkpoints and its tape."""


@dataclass(frozen=True)
class Stretch:
    """A stretch is the time steps and the fixing dates that one launch covers."""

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
    """Return whether a walk is short enough for the hit counters, which cannot split it among launches."""
    return hit_batch_size(steps) >= min(FEWEST_PATHS, LAUNCH_PATHS)


def batch_size(job: Job, each_path: bool) -> int:
    costs = _costs(job)
    costliest_group = int(np.add.reduceat(costs, np.arange(0, len(costs), GROUP)).max())
    split = min(max(LAUNCH_DRAWS // costliest_group, FEWEST_PATHS), FULL_CARD)
    most = min(max(LAUNCH_DRAWS // int(costs.sum()), split), LAUNCH_PATHS)
    if each_path:
        most = min(most, BATCH_VALUES // job.columns)
    if job.sobol is not None:
        most = min(most, BATCH_STORED // (job.step_count * job.program.draws * job.assets))
    return _power_of_two(most)


def most_threads(job: Job) -> int:
    """Return the most threads in one launch, counted over all the jobs that share it."""
    return max(batch_size(job, each_path=False), min(LAUNCH_DRAWS // int(_costs(job).sum()), LAUNCH_PATHS))


def adjoint_paths(job: Job, cells: int, bytes_a_path: int) -> int:
    """Return the most paths for each job in one launch of the adjoint.

    Such a launch is not split by time steps, and takes some five times as long as others.
    """
    most = min(LAUNCH_DRAWS // int(_costs(job).sum()), BATCH_TAPE // bytes_a_path, LAUNCH_PATHS) // cells
    return min(_power_of_two(most), batch_size(job, each_path=False))


def stretches(job: Job, threads: int) -> list[Stretch]:
    """Split a job's time steps into launches within the budget. Each starts on a whole group of steps."""
    spent = np.cumsum(np.add.reduceat(_costs(job), np.arange(0, job.step_count, GROUP)))
    groups = [0]
    while (start := groups[-1]) < len(spent):
        limit = (spent[start - 1] if start else 0) + LAUNCH_DRAWS // threads
        groups.append(max(int(spent.searchsorted(limit, "right")), start + 1))
    ends = [min(GROUP * group, job.step_count) for group in groups]
    return [Stretch(range(*pair), range(*job.fixings.searchsorted(pair).tolist())) for pair in pairwise(ends)]


def _costs(job: Job) -> np.ndarray:
    """Return the cost in plain draws of each time step of one path, with the reports that follow it."""
    draws = job.program.draws + job.program.spare_draws
    costs = np.full(job.step_count, draws * _step_cost(job.assets, job.precision))
    np.add.at(costs, job.fixings, REPORT_DRAWS * job.widths[0])
    costs[-1] += REPORT_DRAWS * job.widths[1]
    return costs


def _step_cost(assets: int, precision: str) -> int:
    return assets * (1 + assets // 16) * (FLOAT64_DRAWS if precision == "float64" else 1)


def _power_of_two(most: int) -> int:
    return 1 << max(most, 32).bit_length() - 1
