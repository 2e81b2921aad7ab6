"""The hit counters agree with plain paths, in numpy and in CUDA on hardware or on the emulator."""

import numpy as np
import pytest

from cpu_fallback.jobs import FAR, Pins, Steps
from tests.backends.walks import (
    ACROSS_2_32,
    BORDERLINE,
    ODD,
    SEED,
    assert_same_paths,
    inside,
    make_steps,
    positions,
)
from tests.helpers import backend_for


@pytest.fixture(params=["numpy", pytest.param("cuda", marks=pytest.mark.cuda)])
def counter(request):
    """Return each backend that counts first hits. The compiled CPU leaves them to a path program."""
    return backend_for(request.param)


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
def test_first_hits(counter, steps, paths):
    right = -np.diff(np.logical_and.accumulate(inside(steps, paths)).sum(axis=1), prepend=len(paths))
    found = counter.first_hits(steps, SEED, paths)
    assert found.dtype == np.int64
    assert np.abs((found - right).cumsum()).max() <= min(BORDERLINE, len(paths) - 1)
    assert len(paths) == 1 or 0.1 < right.sum() / len(paths) < 0.9


def test_first_hits_path_by_path(counter):
    steps = make_steps(7)
    dates = [counter.first_hits(steps, SEED, range(path, path + 1)) for path in range(2**32 - 20, 2**32 + 20)]
    alive = np.logical_and.accumulate(inside(steps, range(2**32 - 20, 2**32 + 20)))
    assert_same_paths(np.transpose(dates), -np.diff(alive.astype(int), axis=0, prepend=1))


def test_hits_on_more_dates_than_shared_memory_has_bins_for(counter):
    lower = np.full((2054, 1), -FAR, np.float32)
    lower[[3, 2047, 2048, 2053]] = [[-3], [-30], [-10], [20]]
    steps, paths = Steps(np.ones_like(lower), lower), range(65)
    right = -np.diff(np.logical_and.accumulate(inside(steps, paths)).sum(axis=1), prepend=len(paths))
    assert right[[2047, 2048, 2053]].all()
    assert np.abs((counter.first_hits(steps, SEED, paths) - right).cumsum()).max() <= 1


def test_counts_add_up_over_any_split(counter):
    steps = make_steps(7)
    parts = [counter.first_hits(steps, SEED, part) for part in (range(7, 40), range(40, 41), range(41, 1008))]
    assert np.array_equal(sum(parts), counter.first_hits(steps, SEED, ODD))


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
