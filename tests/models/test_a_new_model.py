"""A model whose position is not a Brownian motion needs only its map and its step."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import gpu_barrier as gb
from cpu_fallback.programs import Table
from gpu_barrier.models.gaussian import GaussianStep
from tests.helpers import assert_within_error


class Reverting(GaussianStep):
    def __init__(self, deviation, decay, correlation, precision):
        super().__init__(deviation, correlation, precision)
        self.table |= Table(by_row={"decay": decay.astype(precision)})

    def move(self, xp, path, normals, row):
        path.position = row.decay * path.position
        return super().move(xp, path, normals, row)


@dataclass(frozen=True, kw_only=True)
class OrnsteinUhlenbeck(gb.Bachelier):
    """Prices that are pulled back to today's."""

    speed: float

    name = "reverting"
    is_gaussian = False

    def step(self, walk, form):
        decay = np.exp(-self.speed * walk.duration)
        deviation = self.vol * np.sqrt((1 - decay**2) / (2 * self.speed))
        return Reverting(np.outer(deviation, np.ones(self.assets)), decay, walk.correlation, form.precision)


MODEL = OrnsteinUhlenbeck(spot=100, vol=30, speed=2)


@pytest.mark.parametrize("sampler", ["philox", "sobol"])
def test_its_hits_are_those_of_its_own_covariance(backend_name, sampler):
    times = np.array([0.3, 0.6, 1])
    gaps, sums = np.abs(np.subtract.outer(times, times)), np.add.outer(times, times)
    right = 1 - stats.multivariate_normal(cov=900 / 4 * (np.exp(-2 * gaps) - np.exp(-2 * sums))).cdf([15] * 3)
    hit = gb.Hit(gb.Barrier(lower=85, times=times))
    method = gb.MonteCarlo(paths=8192, backend=backend_name, sampler=sampler)
    result = gb.evaluate(hit, MODEL, gb.Auto(simulation=method))
    assert result.method == "mc"
    assert_within_error(result, right)
    assert abs(gb.evaluate(hit, gb.Bachelier(spot=100, vol=30)).value - right) > 10 * result.error


def test_what_needs_a_brownian_motion_is_refused():
    hit = gb.Hit(gb.Barrier(lower=85, dates=3), maturity=1)
    with pytest.raises(gb.InputError, match=r"does not take model reverting\. Use method mc"):
        gb.evaluate(hit, MODEL, gb.Exact())
    with pytest.raises(gb.InputError, match="cannot pin"):
        gb.evaluate(replace(hit, terminal=100), MODEL)
