"""This module chooses the width of the smoothing ramp for each test in a rule, from a few paths on the host.

A test may compare anything: a position, a price, a mean, or a number of the user's own. So each path is
simulated twice, the second time raised by a small fraction of the smoothing width. The change in the test's
margin then converts that width from the position's units into the margin's.
"""

from collections import defaultdict
from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import NUMPY
from cpu_fallback.philox import fill_normals
from cpu_fallback.programs import ArrayRow, Job
from cpu_fallback.runner import in_sets
from cpu_fallback.samplers import Sampler
from gpu_barrier.programs.adjoint.jumps import Jumps, NotSmoothError, Test
from gpu_barrier.programs.adjoint.pruning import PrunedProgram, store
from gpu_barrier.programs.adjoint.replay import Replay, reader_of
from gpu_barrier.programs.adjoint.smooth import Ramp

PATHS, NEAREST = 128, 16
"""The number of pilot paths, and how many of those nearest to a test's level are used to set its width."""
FIRST_PATH = 2**60
"""The number of the first pilot path, far beyond those that a simulation uses."""
RAISE = 1e-3
"""The fraction of the smoothing width by which the second copy of each path is raised."""


@np.errstate(all="ignore")
def ramp_widths(job: Job, jumps: Jumps, widths: Array, shares: Array) -> dict[Test, Ramp]:
    """Return the smoothing ramp of each of the rule's tests. The job must be pruned and in float64.

    `widths` are the half-widths of the smoothing in the position, with shape (steps, assets). `shares` gives
    them for each step as a share of the position's standard deviation since the start.
    """
    found: dict[Test, list[tuple[Array, float]]] = defaultdict(list)
    for date, part, replay in _fixings(job, widths) if jumps.tests else ():
        for test in jumps.tests_in(part):
            margin = test.margin(replay)
            plain, raised = np.split(np.broadcast_to(margin, (*margin.shape[:-1], 2 * PATHS)), 2, axis=-1)
            found[test].append(_half_width(plain, (raised - plain) / RAISE, shares[job.fixings[date]]))
    ramps = {}
    for test in jumps.tests:
        per_asset = jumps.parts[test.part][test.comparison].per_asset
        sharpness = np.ones((len(job.fixings), *[job.assets] * per_asset))
        for date, (width, _) in enumerate(found[test], -1 if test.part == "last" else 0):
            sharpness[date] = 1 / width
        ramps[test] = Ramp(sharpness, sum(rise for _, rise in found[test]) >= 0)
    return ramps


def _fixings(job: Job, widths: Array) -> Iterator[tuple[int, str, Replay]]:
    """Simulate the pilot paths, and yield each date's index, its part's name and the rule's replay there.

    The first PATHS paths are plain, and the rest are their raised copies.
    """
    program, fixings = job.program, job.fixings.tolist()
    assert isinstance(program, PrunedProgram)
    path, own = SimpleNamespace(**job.first_path()), SimpleNamespace(**job.first_own())
    sampler = Sampler(fill_normals, job.seed, job.precision, program.draws * job.assets)
    numbers = np.tile(np.arange(FIRST_PATH, FIRST_PATH + PATHS, dtype=np.uint64), 2)
    raises, is_raised = RAISE * np.diff(widths, axis=0, prepend=0), np.arange(2 * PATHS) >= PATHS
    chunk, date = slice(0, 0), 0
    for step in range(job.step_count):
        if step == chunk.stop:
            chunk = sampler.chunk(step, job.step_count, len(numbers))
            draws = in_sets(sampler.draws(numbers, chunk), job)
            spare = in_sets(sampler.spare(numbers, chunk, program.spare_draws * job.assets), job)
        for name in vars(path).keys() & program.positions:
            setattr(path, name, getattr(path, name) + np.outer(raises[step], is_raised))
        place = step - chunk.start
        program.step(NUMPY, path, list(draws[place]), list(spare[place]), ArrayRow(job.steps, step))
        while date < len(fixings) and fixings[date] == step:
            part = "last" if date == len(fixings) - 1 else "fixing"
            read = reader_of(job.date(date), path=path, own=own)
            yield date, part, (replay := Replay(NUMPY, getattr(program, part), read, job.precision))
            if part == "fixing":
                store(own, replay)
            date += 1


def _half_width(margins: Array, changes: Array, share: float) -> tuple[Array, float]:
    """Return a test's half-width on one date, and a sign that is positive if its margin rises with the path.

    `changes` are the moves in the margins for a rise of one half-width in the position.
    """
    if np.isnan(margins).any():
        raise NotSmoothError("the rule tests a quantity that is not a number on some paths")
    nearest = np.argsort(np.abs(margins), axis=-1)[..., :NEAREST]
    changes = np.nan_to_num(np.take_along_axis(changes, nearest, axis=-1))
    width, ordered = np.median(np.abs(changes), axis=-1), np.sort(margins, axis=-1)

    # A spread between two assets hardly changes when both rise, so its width comes from how the margins vary
    # among the paths. The interquartile range of a normal is 1.35 standard deviations.
    usual = share * np.nan_to_num(ordered[..., 3 * PATHS // 4] - ordered[..., PATHS // 4], posinf=0) / 1.35
    width = np.where(width < usual / 20, usual / 3, width)

    # Paths that share one margin, as those at a cap do, must stay clear of the ramp, even at twice its width.
    room = np.where(ordered[..., 1:] == ordered[..., :-1], np.abs(ordered[..., 1:]), np.inf).min(axis=-1) / 2
    if not room.all():
        raise NotSmoothError("many paths lie exactly on a level that the rule tests")
    return np.where(width > 0, np.minimum(width, room), np.minimum(room, 1)), np.sign(changes.sum())
