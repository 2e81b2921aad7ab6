"""This module builds small Gaussian random walks, and computes their paths in plain float64 numpy.

Those paths come straight from the random stream, and are the reference for every backend. A backend may
differ from them only where rounding moves a borderline path across a barrier.
"""

import numpy as np

from cpu_fallback import philox
from cpu_fallback.jobs import FAR, Steps
from gpu_barrier.models.gaussian import GaussianStep
from gpu_barrier.programs.barriers import AtStepEnds
from gpu_barrier.programs.parts import FixingDates
from gpu_barrier.programs.prices import Prices
from gpu_barrier.programs.program import job_of
from gpu_barrier.programs.recorder import Recorder
from tests.helpers import to_host

SEED = 2**63 + 12345
ODD, ACROSS_2_32 = range(7, 1008), range(2**32 - 300, 2**32 + 333)
BORDERLINE = 2
"""The most paths that rounding may put on the other side of a barrier."""
ROUNDING = {"float32": 3e-3, "float64": 1e-12}
"""The tolerance on a position. The fast float32 logarithm of a GPU puts a rare normal off by 1e-3."""


def make_steps(count, assets=1, precision="float32", lower=True, upper=False):
    """Return `count` time steps of random sizes. Every fifth, from the second on, is not monitored."""
    random = np.random.default_rng(count)
    deviation = random.uniform(0.5, 1.5, (count, assets))
    room = np.sqrt(count) * np.log(2 + assets) * random.uniform(0.7, 1.2, (2, count, assets))
    room[:, 1::5] = FAR
    factor = np.linalg.cholesky(0.4 + 0.6 * np.eye(assets)).astype(precision) if assets > 1 else None
    bounds = (
        sign * side.astype(precision) if wanted else None
        for sign, side, wanted in zip((-1, 1), room, (lower, upper), strict=True)
    )
    return Steps(deviation.astype(precision), *bounds, factor)


def normals(steps, paths, per_asset=1, first_block=0):
    count = len(steps) * steps.assets * per_asset
    out = np.empty((count + -count % 4, len(paths)), steps.deviation.dtype)
    philox.fill_normals(SEED, np.array(paths, np.uint64), first_block, out)
    return out[:count].reshape(len(steps), -1, len(paths)).astype(float)


def positions(steps, paths):
    """Return the walk's position after each step, with shape (steps, assets, paths)."""
    factor = np.eye(steps.assets) if steps.factor is None else steps.factor
    return np.cumsum(steps.deviation[:, :, None] * (factor @ normals(steps, paths)), axis=0)


def bounds(steps):
    return (
        np.full_like(steps.deviation, way * np.inf) if side is None else side
        for way, side in ((-1, steps.lower), (1, steps.upper))
    )


def inside(steps, paths):
    """Return whether every asset is between its bounds, with shape (steps, paths)."""
    (lower, upper), walked = bounds(steps), positions(steps, paths)
    return ((lower[:, :, None] < walked) & (walked < upper[:, :, None])).all(axis=1)


def assert_same_paths(found, right, within=0.0):
    wrong = ~np.isclose(found, right, rtol=0, atol=within)
    assert wrong.reshape(-1, wrong.shape[-1]).any(axis=0).sum() <= BORDERLINE


def job_for(steps, rule, fixings, monitors=(), barrier=None, **settings):
    """Return a job (a path program with its tables) that runs `rule` with the walk's positions as prices."""
    precision, shape = steps.deviation.dtype.name, (len(fixings), steps.assets)
    correlation = np.eye(1) if steps.factor is None else 0.4 + 0.6 * np.eye(steps.assets)
    dynamics = GaussianStep(steps.deviation.astype(float), correlation, precision)
    dynamics.unit = np.ones(steps.assets)
    dynamics.table.by_row["deviation"] = steps.deviation
    lower = np.full_like(steps.deviation, -FAR) if steps.lower is None else steps.lower
    dates = FixingDates(
        times=np.arange(len(fixings), dtype=float),
        discount_at=np.ones_like,
        prices=Prices("price", np.zeros(shape), np.ones(shape), dynamics.unit, lognormal=False),
        positions=lambda levels: np.broadcast_to(levels, shape).astype(precision),
    )
    monitors = [barrier or AtStepEnds(lower=lower, upper=steps.upper), *monitors]
    return job_of(
        dynamics, monitors, rule, dates, np.array(fixings), precision=precision, seed=SEED, **settings
    )


def recorded(backend, steps, fixings, paths, monitors=(), by_date=("position", "survival"), **settings):
    """Run the walk on a backend, and return what it recorded for each path, by name."""
    recorder = Recorder(by_date, tuple(monitor.statistic for monitor in monitors))
    job = job_for(steps, recorder, fixings, monitors, **settings)
    return recorder.unpack(job, to_host(backend.recorder(job)(paths)), np)
