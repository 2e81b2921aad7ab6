"""These tests check the simulation of correlated assets."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gpu_barrier as gb
from tests.engines.markets import CPU, QUADRANT, THREE, wedge
from tests.engines.test_against_each_other import MODELS
from tests.helpers import assert_within_error


@pytest.mark.parametrize("model", ["black-scholes", "bachelier", "growing shift", "curves"])
@pytest.mark.parametrize(("assets", "correlation"), [(3, 1), (4, 0), (64, 1)])
def test_identical_and_independent_assets(model, assets, correlation):
    one, hit = MODELS[model], gb.Hit(gb.Barrier(lower=75, dates=6), maturity=1)
    single = gb.evaluate(hit, one).value
    result = gb.evaluate(
        hit, replace(one, spot=[100] * assets, correlation=correlation), replace(CPU, paths=50_000)
    )
    assert_within_error(result, single if correlation else 1 - (1 - single) ** assets)


def test_a_passage_on_correlated_assets_against_the_multivariate_normal():
    model = replace(
        THREE,
        vol=[gb.Curve([0.3, 1], [0.1, 0.3]), 0.25, gb.Curve([0.7, 1], [0.3, 0.26])],
        correlation=[[1, -0.3, 0.8], [-0.3, 1, 0.1], [0.8, 0.1, 1]],
    )
    passage = gb.Passage(gb.Barrier(lower=[85, None, 200], upper=[None, 50, None], dates=2), maturity=1)
    simulated, integral = (gb.evaluate(passage, model, method) for method in (CPU, gb.MultivariateNormal()))
    assert (
        np.abs(np.subtract(simulated.by_date, integral.by_date)) < 4.5 * np.array(simulated.by_date_error)
    ).all()


@pytest.mark.parametrize("correlation", [-0.7, 0.5, 0.9])
@pytest.mark.parametrize("correction", ["bridge", "bgk"])
def test_default_steps_keep_a_continuous_barriers_bias_within_the_error(correlation, correction):
    model, right = wedge(correlation)
    result = gb.evaluate(QUADRANT, model, replace(CPU, paths=100_000, correction=correction))
    assert 0 < result.bias < 1.1 * result.error
    assert_within_error(result, right)


def test_the_frechet_bound_holds_where_the_bias_is_large():
    model = gb.Bachelier(spot=[1, 1, 1], vol=1, correlation=1)
    with pytest.warns(gb.BarrierWarning, match="bias from 16 steps"):
        result = gb.evaluate(QUADRANT, model, replace(CPU, steps=16))
    assert 10 * result.error < result.value - 2 * stats.norm.sf(1) < result.bias + 4 * result.error


def test_the_default_steps_stop_at_their_cap_with_a_warning():
    with pytest.warns(gb.BarrierWarning, match="at most 1,024 steps"):
        assert (
            gb.evaluate(
                QUADRANT, gb.Bachelier(spot=[1] * 3, vol=1, correlation=1), replace(CPU, paths=60_000)
            ).steps
            == 1024
        )
