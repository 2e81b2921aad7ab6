"""These tests check each backend's draws against theory, and prove that the checks notice a wrong sampler."""

import numpy as np
import pytest
from scipy import stats

import gpu_barrier as gb
from cpu_fallback import philox
from cpu_fallback.backend import CpuBackend
from cpu_fallback.jobs import Steps
from gpu_barrier.backends.choose import choose
from tests import oracles
from tests.backends.walks import recorded
from tests.helpers import assert_within_error

PATHS = 2**17


def increments(backend_name):
    steps = Steps(np.ones((8, 1), np.float32))
    return np.diff(
        recorded(choose(backend_name), steps, range(8), range(PATHS))["position"][:, 0], axis=0, prepend=0
    )


def check_normal(backend_name):
    draws = increments(backend_name).ravel()
    assert stats.kstest(draws, "norm").pvalue > 1e-5
    assert abs(draws.var() - 1) < 4.5 * np.sqrt(2 / draws.size)
    assert stats.binomtest(int((np.abs(draws) > 3.5).sum()), draws.size, 2 * stats.norm.sf(3.5)).pvalue > 1e-5


def check_independent(backend_name):
    draws = increments(backend_name)
    neighbours = np.vstack([draws[:, 0::2], draws[:, 1::2]])
    for values in (neighbours, neighbours**2):
        assert np.abs(np.corrcoef(values) - np.eye(16)).max() < 5 / np.sqrt(PATHS / 2)


def check_hit_probabilities(backend_name):
    method = gb.MonteCarlo(paths=PATHS, backend=backend_name)
    at_start = gb.evaluate(
        gb.Hit(gb.Barrier(lower=0, dates=10), maturity=1), gb.Bachelier(spot=0, vol=1), method
    )
    assert_within_error(at_start, 1 - oracles.sparre_andersen(10))
    reflected = gb.evaluate(gb.Hit(gb.Barrier(lower=-1), maturity=1), gb.Bachelier(spot=0, vol=1), method)
    assert_within_error(reflected, 2 * stats.norm.sf(1))


@pytest.mark.parametrize("check", [check_normal, check_independent, check_hit_probabilities])
def test_the_sampler_is_right(backend_name, check):
    check(backend_name)


def too_wide(draws):
    draws *= 1.01


def clipped(draws):
    draws.clip(-3.5, 3.5, out=draws)


def shared_radius(draws):
    draws[1::2] = np.copysign(draws[0::2], draws[1::2])


def repeated_paths(draws):
    draws[:, 1::2] = draws[:, 0::2]


def drifting(draws):
    draws += 0.01


@pytest.mark.parametrize(
    ("spoil", "check"),
    [
        (too_wide, check_normal),
        (clipped, check_normal),
        (shared_radius, check_independent),
        (repeated_paths, check_independent),
        (shared_radius, check_hit_probabilities),
        (drifting, check_hit_probabilities),
    ],
)
def test_a_wrong_sampler_fails(monkeypatch, spoil, check):
    right = philox.fill_normals

    def wrong(seed, paths, block, out):
        right(seed, paths, block, out)
        spoil(out)

    monkeypatch.setattr("gpu_barrier.backends.choose._cpu_backend", lambda: CpuBackend)
    monkeypatch.setattr("cpu_fallback.runner.fill_normals", wrong)
    monkeypatch.setattr(CpuBackend, "fill_normals", staticmethod(wrong))
    with pytest.raises(AssertionError):
        check("cpu")
