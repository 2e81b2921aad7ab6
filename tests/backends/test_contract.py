"""One suite for every backend: numpy, numba, and CUDA on hardware or on the emulator.

The reference walks the raw stream in one line of float64 numpy. A backend may differ from it only where
rounding flips a borderline path.
"""

import numpy as np
import pytest
from scipy import stats

from cpu_fallback import philox
from cpu_fallback.backend import CpuBackend
from cpu_fallback.jobs import EXTREME_BLOCKS, FAR, Bridge, Extremes, Joint, Lever, Pins, Steps, Watch
from gpu_barrier.backends.cuda.connect import connect
from gpu_barrier.engines.simulation.quasi import sobol_points
from gpu_barrier.formulas.bridge import bridge_hit
from gpu_barrier.models.walk import Walk
from tests.helpers import to_host

SEED = 2**63 + 12345
ODD, ACROSS_2_32 = range(7, 1008), range(2**32 - 300, 2**32 + 333)
BORDERLINE = 2
ROUNDING = {"float32": 3e-3, "float64": 1e-12}
"""The fast float32 logarithm of a GPU puts a rare normal off by 1e-3."""


@pytest.fixture(params=["numpy", "numba", pytest.param("cuda", marks=pytest.mark.cuda)])
def backend(request):
    return connect() if request.param == "cuda" else CpuBackend(compiled=request.param == "numba")


def make_steps(count, assets=1, precision="float32", lower=True, upper=False):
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
    factor = np.eye(steps.assets) if steps.factor is None else steps.factor
    return np.cumsum(steps.deviation[:, :, None] * (factor @ normals(steps, paths)), axis=0)


def bounds(steps):
    return (
        np.full_like(steps.deviation, way * np.inf) if side is None else side
        for way, side in ((-1, steps.lower), (1, steps.upper))
    )


def inside(steps, paths):
    (lower, upper), walked = bounds(steps), positions(steps, paths)
    return ((lower[:, :, None] < walked) & (walked < upper[:, :, None])).all(axis=1)


def observed(backend, watch, paths):
    seen = backend.observe(watch, SEED, paths)
    return {name: to_host(array) for name, array in vars(seen).items() if array is not None}


def assert_same_paths(found, right, within=0.0):
    wrong = ~np.isclose(found, right, rtol=0, atol=within)
    assert wrong.reshape(-1, wrong.shape[-1]).any(axis=0).sum() <= BORDERLINE


@pytest.mark.parametrize(
    ("steps", "paths"),
    [
        (make_steps(1), range(1)),
        (make_steps(7), ODD),
        (make_steps(50), ACROSS_2_32),
        (make_steps(13, lower=False, upper=True), ODD),
        (make_steps(6, upper=True), range(10**13 - 257, 10**13)),
        (make_steps(9, precision="float64"), ACROSS_2_32),
        (make_steps(7, assets=3, upper=True), ACROSS_2_32),
        (make_steps(5, assets=13), range(131)),
    ],
)
def test_first_hits(backend, steps, paths):
    right = -np.diff(np.logical_and.accumulate(inside(steps, paths)).sum(axis=1), prepend=len(paths))
    found = backend.first_hits(steps, SEED, paths)
    assert found.dtype == np.int64
    assert np.abs((found - right).cumsum()).max() <= min(BORDERLINE, len(paths) - 1)
    assert len(paths) == 1 or 0.1 < right.sum() / len(paths) < 0.9


def test_first_hits_path_by_path(backend):
    steps = make_steps(7)
    dates = [backend.first_hits(steps, SEED, range(path, path + 1)) for path in range(2**32 - 20, 2**32 + 20)]
    alive = np.logical_and.accumulate(inside(steps, range(2**32 - 20, 2**32 + 20)))
    assert_same_paths(np.transpose(dates), -np.diff(alive.astype(int), axis=0, prepend=1))


def test_hits_later_than_shared_memory_has_bins_for(backend):
    lower = np.full((2054, 1), -FAR, np.float32)
    lower[[3, 2047, 2048, 2053]] = [[-3], [-30], [-10], [20]]
    steps, paths = Steps(np.ones_like(lower), lower), range(65)
    right = -np.diff(np.logical_and.accumulate(inside(steps, paths)).sum(axis=1), prepend=len(paths))
    assert right[[2047, 2048, 2053]].all()
    assert np.abs((backend.first_hits(steps, SEED, paths) - right).cumsum()).max() <= 1


def test_counts_add_up_over_any_split(backend):
    steps = make_steps(7)
    parts = [backend.first_hits(steps, SEED, part) for part in (range(7, 40), range(40, 41), range(41, 1008))]
    assert np.array_equal(sum(parts), backend.first_hits(steps, SEED, ODD))


@pytest.mark.parametrize(("rows", "ends"), [(2, 1), (18, 150)])
def test_pinned_hits(backend, rows, ends):
    steps, random = Steps(make_steps(11).deviation), np.random.default_rng(0)
    tables = (
        random.uniform(0.2, 1, 11),
        random.uniform(-3, -1, (rows, 11)),
        np.sort(random.uniform(-1, 2, (rows, ends))),
    )
    leverage, levels, finals = (table.astype(np.float32) for table in tables)
    gaps = levels[:, None, :, None] - leverage[:, None] * positions(steps, ACROSS_2_32)[:, 0]
    right = (finals[:, :, None, None] <= gaps).any(axis=2).sum(axis=-1)
    found = backend.pinned_hits(Pins(steps, leverage, levels, finals), SEED, ACROSS_2_32)
    assert np.abs(found - right).max() <= BORDERLINE
    assert 0 < right.min() < right.max() < len(ACROSS_2_32)


@pytest.mark.parametrize(("assets", "precision"), [(1, "float32"), (2, "float64"), (12, "float32")])
def test_observations_on_dates(backend, assets, precision):
    steps, fixings, within = (
        make_steps(10, assets, precision, upper=True),
        np.array([0, 3, 4, 9]),
        ROUNDING[precision],
    )
    at_hit, when_inside, to_low = (
        np.linspace(1, 2, 10),
        np.linspace(3, 4, 10),
        make_steps(10, assets, precision).deviation,
    )
    watch = Watch(
        steps, fixings, None, Extremes(to_low, 2 * to_low, between_steps=False), at_hit, when_inside
    )
    seen, walked, flags = (
        observed(backend, watch, ACROSS_2_32),
        positions(steps, ACROSS_2_32),
        inside(steps, ACROSS_2_32),
    )
    alive, periods = np.logical_and.accumulate(flags), [0, 1, 4, 5]

    assert np.abs(seen["position"] - walked[fixings]).max() < within
    assert np.abs(seen["low"] - np.minimum.reduceat(walked + to_low[:, :, None], periods)).max() < within
    assert np.abs(seen["high"] - np.maximum.reduceat(walked + 2 * to_low[:, :, None], periods)).max() < within
    assert_same_paths(seen["survival"], alive[fixings])
    assert_same_paths(seen["at_hit"], at_hit @ -np.diff(alive.astype(int), axis=0, prepend=1), 1e-12)
    assert_same_paths(seen["when_inside"], when_inside @ flags, 1e-12)


@pytest.mark.parametrize(
    ("assets", "precision", "lower", "upper", "joint"),
    [
        (1, "float32", True, False, Joint.PRODUCT),
        (1, "float32", False, True, Joint.PRODUCT),
        (1, "float64", True, True, Joint.PRODUCT),
        *((2, "float32", True, True, joint) for joint in Joint),
    ],
)
def test_bridge_weights(backend, assets, precision, lower, upper, joint):
    """The corridor is narrow for one step, where the reference takes Jäckel's sine series (31)."""
    room = np.repeat([[2.0], [1.5], [0.6], [2.5], [3.0], [3.0]], assets, axis=1).astype(precision)
    plain = make_steps(6, assets, precision)
    steps = Steps(plain.deviation, -room if lower else None, 1.1 * room if upper else None, plain.factor)
    bridge = Bridge(-1.2 * room, 0.9 * room, 2 / steps.deviation**2, images=8, joint=joint)
    seen = observed(backend, Watch(steps, np.arange(6), bridge, at_hit=np.arange(6.0)), ODD)

    ends = positions(steps, ODD)
    starts = np.concatenate([0 * ends[:1], ends[:-1]])
    below = (starts + 1.2 * room[:, :, None], ends + room[:, :, None]) if lower else (np.inf, np.inf)
    above = (0.9 * room[:, :, None] - starts, 1.1 * room[:, :, None] - ends) if upper else (np.inf, np.inf)
    hit = bridge_hit(*below, *above, steps.deviation[:, :, None] ** 2)
    joined = {
        Joint.PRODUCT: (1 - hit).prod(axis=1),
        Joint.LEAST: (1 - hit.sum(axis=1)).clip(0),
        Joint.MOST: 1 - hit.max(axis=1),
    }
    right = np.cumprod(joined[joint], axis=0)
    assert right[1].max() > 0.5
    assert np.abs(seen["survival"] - right).max() < ROUNDING[precision]
    assert (
        np.abs(seen["at_hit"] - np.arange(6) @ -np.diff(right, axis=0, prepend=1)).max()
        < 6 * ROUNDING[precision]
    )


@pytest.mark.parametrize("assets", [1, 3])
def test_extremes_between_steps(backend, assets):
    steps = make_steps(7, assets, lower=False)
    mean = np.cumsum(0.3 * steps.deviation, axis=0)
    seen = observed(
        backend, Watch(steps, np.array([6]), extremes=Extremes(mean, mean, between_steps=True)), ODD
    )

    ends = positions(steps, ODD) + mean[:, :, None]
    starts = np.concatenate([0 * ends[:1], ends[:-1]])
    squares = (normals(steps, ODD, 2, EXTREME_BLOCKS) ** 2).reshape(7, assets, 2, -1).sum(axis=2)
    spread = np.sqrt((ends - starts) ** 2 + steps.deviation[:, :, None] ** 2 * squares)
    assert np.abs(seen["high"][0] - (starts + ends + spread).max(axis=0) / 2).max() < ROUNDING["float32"]
    assert np.abs(seen["low"][0] - (starts + ends - spread).min(axis=0) / 2).max() < ROUNDING["float32"]


@pytest.mark.parametrize(("count", "assets", "paths"), [(200, 1, range(3001)), (30, 3, ODD)])
def test_leaving_dead_paths_changes_no_digit(backend, monkeypatch, count, assets, paths):
    monkeypatch.setattr("cpu_fallback.paths.CHUNK_BYTES", 1)
    plain = make_steps(count, assets)
    steps, fixings = (
        Steps(plain.deviation, np.maximum(0.3 * plain.lower, -FAR), factor=plain.factor),
        np.array([2, 11, count - 1]),
    )
    terms = {"at_hit": np.linspace(1, 2, count)}
    whole, short = (
        observed(backend, Watch(steps, fixings, ends_at_hit=ends, **terms), paths) for ends in (False, True)
    )
    assert whole["survival"][-1].mean() < 0.6
    assert not np.array_equal(short["position"], whole["position"])
    for name in ("survival", "at_hit"):
        assert np.array_equal(short[name], whole[name])
    assert np.array_equal(*(seen["position"] * whole["survival"][:, None] for seen in (short, whole)))

    stopped = observed(backend, Watch(steps, fixings, stops=np.full((3, assets), -1, np.float32)), paths)
    going = np.logical_and.accumulate([np.ones(len(paths), bool), *(whole["position"][:-1] < -1).any(axis=1)])
    assert not np.array_equal(stopped["position"], whole["position"])
    assert np.array_equal(*(seen["position"] * going[:, None] for seen in (stopped, whole)))
    assert np.array_equal(*(seen["survival"] * going for seen in (stopped, whole)))


def test_the_lever_and_antithetic_pairs(backend):
    steps, (weights, slack) = (
        make_steps(7, 2, upper=True),
        (make_steps(count, 2).deviation[:7] for count in (8, 9)),
    )
    seen = observed(
        backend, Watch(steps, np.array([2, 6]), lever=Lever(weights, slack), antithetic=True), range(200, 600)
    )
    walked = np.repeat(positions(steps, range(100, 300)), 2, axis=-1) * np.tile([1, -1], 200)
    right = {
        "position": walked[[2, 6]],
        "factor": np.einsum("sa,sap->p", weights, np.diff(walked, axis=0, prepend=0)),
        "least": np.maximum.reduceat(
            ((steps.lower[:, :, None] - walked) * slack[:, :, None]).max(axis=1), [0, 3]
        ),
        "most": np.minimum.reduceat(
            ((steps.upper[:, :, None] - walked) * slack[:, :, None]).min(axis=1), [0, 3]
        ),
    }
    for name, values in right.items():
        assert np.abs(seen[name] - values).max() < ROUNDING["float32"]


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_sobol_points_are_scipys_in_the_order_of_a_bridge(backend, precision):
    steps = Steps(make_steps(6, 1, precision).deviation)
    sobol = sobol_points(
        Walk(steps.deviation.astype(float), *[None] * 4, False, np.eye(1), None), 9, 2, 1024, precision
    )
    seen = observed(backend, Watch(steps, np.arange(6), sobol=sobol), range(1024 + 300, 2048))["position"][
        :, 0
    ]

    # scipy's points come in the order of a Gray code.
    engine = stats.qmc.Sobol(6, bits=32, rng=np.random.default_rng(9).spawn(2)[1])
    gray = np.arange(1024) ^ np.arange(1024) >> 1
    draws = stats.norm.ppf(engine.random_base2(10)[np.argsort(gray)][300:].T + 2.0**-33)
    variance = np.cumsum(steps.deviation[:, 0].astype(float) ** 2)
    end = np.sqrt(variance[5]) * draws[0]
    middle = (
        end * variance[2] / variance[5] + np.sqrt(variance[2] * (1 - variance[2] / variance[5])) * draws[1]
    )
    assert np.abs(seen[[5, 2]] - [end, middle]).max() < (2e-5 if precision == "float32" else 1e-10)
    assert np.cov(seen) == pytest.approx(np.minimum.outer(variance, variance), abs=0.15)
