"""Finds how wide to make each test's ramp, by a few paths on the host.

A test may compare anything: a position, a price, a mean, or a number of the user's own. So each path is
walked twice, the second time raised by a little of the blur, and the change in the margin gives the blur in
its units.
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
from gpu_barrier.programs.adjoint.smooth import Blur

PATHS, NEAREST = 128, 16
"""Of those, the nearest to the level say how it feels the blur."""
FIRST_PATH = 2**60
RAISE = 1e-3


@np.errstate(all="ignore")
def ramp_widths(job: Job, jumps: Jumps, widths: Array, shares: Array) -> dict[Test, Blur]:
    """The job must be lean and in float64. `widths` are the half-widths of the blur in the position, by step
    and asset, and `shares` what share of the path's whole deviation they are."""
    found: dict[Test, list[tuple[Array, float]]] = defaultdict(list)
    for date, part, replay in _fixings(job, widths) if jumps.tests else ():
        for test in jumps.tests_in(part):
            margin = test.margin(replay)
            plain, raised = np.split(np.broadcast_to(margin, (*margin.shape[:-1], 2 * PATHS)), 2, axis=-1)
            found[test].append(_half_width(plain, (raised - plain) / RAISE, shares[job.fixings[date]]))
    blurs = {}
    for test in jumps.tests:
        per_asset = jumps.parts[test.part][test.comparison].per_asset
        sharpness = np.ones((len(job.fixings), *[job.assets] * per_asset))
        for date, (width, _) in enumerate(found[test], -1 if test.part == "last" else 0):
            sharpness[date] = 1 / width
        blurs[test] = Blur(sharpness, sum(rise for _, rise in found[test]) >= 0)
    return blurs


def _fixings(job: Job, widths: Array) -> Iterator[tuple[int, str, Replay]]:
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
    """And whether the margin rises with the path, as a sign."""
    if np.isnan(margins).any():
        raise NotSmoothError("the rule tests a quantity that is not a number on some paths")
    nearest = np.argsort(np.abs(margins), axis=-1)[..., :NEAREST]
    changes = np.nan_to_num(np.take_along_axis(changes, nearest, axis=-1))
    width, ordered = np.median(np.abs(changes), axis=-1), np.sort(margins, axis=-1)

    # A spread between two assets hardly changes when both rise.
    usual = share * np.nan_to_num(ordered[..., 3 * PATHS // 4] - ordered[..., PATHS // 4], posinf=0) / 1.35
    width = np.where(width < usual / 20, usual / 3, width)

    # Paths that share one margin, as those at a cap do, must stay clear of the ramp, even at twice its width.
    room = np.where(ordered[..., 1:] == ordered[..., :-1], np.abs(ordered[..., 1:]), np.inf).min(axis=-1) / 2
    if not room.all():
        raise NotSmoothError("many paths lie exactly on a level that the rule tests")
    return np.where(width > 0, np.minimum(width, room), np.minimum(room, 1)), np.sign(changes.sum())
