"""These tests check what a simulation says about itself: its error, its bias and when it stops."""

from dataclasses import replace

import array_api_strict
import numpy as np
import pytest
from scipy import stats

import gpu_barrier as gb
from cpu_fallback.backend import CpuBackend
from gpu_barrier.backends.choose import choose
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.engines.simulation.engine import simulate
from tests import oracles
from tests.engines.agreement import assert_clear_of_zero
from tests.engines.selection import contract_cases
from tests.engines.test_against_each_other import CONTRACTS, MODELS
from tests.helpers import assert_within_error, quietly

MODEL = MODELS["black-scholes"]
CPU = gb.MonteCarlo(backend="cpu")


def assert_standard_normal(scores, overstated=1):
    """Assert that the mean and the sum of squares of `scores` are those of standard normal draws.

    The errors that the scores were divided by may be too large by a factor of up to `overstated`.
    """
    assert abs(np.mean(scores)) < 4 / np.sqrt(len(scores))
    squares = np.sum(np.square(scores))
    assert stats.chi2.sf(squares, len(scores)) > 1e-4, "The errors are too small."
    assert stats.chi2.cdf(squares * overstated**2, len(scores)) > 1e-4, "The errors are too large."


@pytest.mark.parametrize("name", ["hit, dates", "pinned, corridor", "in, dates"])
def test_errors_are_honest_over_many_seeds(name):
    right = gb.evaluate(CONTRACTS[name], MODEL).value
    results = [
        gb.evaluate(CONTRACTS[name], MODEL, replace(CPU, paths=4000, seed=seed)) for seed in range(200)
    ]
    assert_standard_normal([(result.value - right) / result.error for result in results])


@pytest.mark.parametrize("monitoring", ["discrete", "continuous"])
def test_errors_of_conditional_probabilities_are_honest(monitoring):
    passage = gb.Passage(gb.Barrier(lower=95, dates=3, monitoring=monitoring), maturity=1)
    right = gb.evaluate(passage, MODEL).conditional[2]
    results = [gb.evaluate(passage, MODEL, replace(CPU, paths=4000, seed=seed)) for seed in range(200)]
    assert_standard_normal(
        [(result.conditional[2] - right) / result.conditional_error[2] for result in results]
    )


@pytest.mark.parametrize("dates", [4, None])
def test_seeing_no_hit_is_not_an_error_of_zero(dates):
    with pytest.warns(gb.BarrierWarning, match="no path hit"):
        result = gb.evaluate(
            gb.Hit(gb.Barrier(lower=6, dates=dates), maturity=1), MODEL, replace(CPU, paths=1000)
        )
    assert (result.value, result.error) == (0, 1e-3)


def test_a_tolerance_is_met_without_waste():
    result = gb.evaluate(CONTRACTS["hit, dates"], MODEL, replace(CPU, tolerance=4e-4))
    assert 3.7e-4 < result.error <= 4e-4
    assert result.value == gb.evaluate(CONTRACTS["hit, dates"], MODEL, replace(CPU, paths=result.paths)).value


def test_a_tolerance_out_of_reach():
    with pytest.raises(gb.InputError, match="would take about"):
        gb.evaluate(CONTRACTS["hit, dates"], MODEL, replace(CPU, tolerance=1e-9))
    with pytest.warns(gb.BarrierWarning, match="not yet"):
        assert (
            gb.evaluate(CONTRACTS["hit, dates"], MODEL, replace(CPU, tolerance=1e-9, paths=70_000)).paths
            == 70_000
        )


@pytest.mark.parametrize("name", ["hit, corridor", "in, corridor", "floating lookback, continuous"])
@pytest.mark.parametrize("correction", ["bgk", "none"])
def test_a_rough_correction_reports_the_bias_that_it_has(name, correction):
    paths = 1e7 if (name, correction) == ("in, corridor", "bgk") else 2e6  # This bias is the smallest by far.
    with pytest.warns(gb.BarrierWarning, match="bias"):
        result = gb.evaluate(
            CONTRACTS[name], MODEL, replace(CPU, correction=correction, steps=3, paths=paths)
        )
    assert abs(result.value - gb.evaluate(CONTRACTS[name], MODEL).value) == pytest.approx(
        result.bias, abs=8 * result.error
    )
    assert_clear_of_zero(result.bias, 8 * result.error)


@pytest.mark.parametrize("model", ["black-scholes", "bachelier", "displaced"])
def test_the_bgk_correction_recovers_a_continuous_barrier_in_each_model(model):
    hit = CONTRACTS["hit, continuous"]
    result = quietly(hit, MODELS[model], replace(CPU, correction="bgk", steps=100, paths=400_000))
    assert_within_error(replace(result, bias=0), gb.evaluate(hit, MODELS[model]).value)


@pytest.mark.parametrize("correction", ["bridge", "bgk"])
def test_a_continuous_barrier_under_a_growing_shift(correction):
    """The right answer comes from 500 and 2,000 dates, extrapolated in the square root of the time step."""
    model, contract = MODELS["growing shift"], CONTRACTS["hit, continuous"]
    few, many = (
        gb.evaluate(gb.Hit(gb.Barrier(upper=120, dates=dates), maturity=1), model).value
        for dates in (500, 2000)
    )
    result = quietly(contract, model, replace(CPU, correction=correction, paths=300_000))
    assert result.bias is not None
    by_default = gb.evaluate(contract, model)
    assert (by_default.method, by_default.value) == ("pde", pytest.approx(2 * many - few, abs=1e-4))
    assert_within_error(result, 2 * many - few)


@pytest.mark.parametrize("model", ["growing shift", "curves"])
def test_lookbacks_that_have_no_exact_method_are_integrals_of_hit_probabilities(model):
    dates, model = 6 if model == "growing shift" else None, MODELS[model]
    nodes, weights = np.polynomial.legendre.leggauss(30)
    probabilities = [
        gb.evaluate(gb.Hit(gb.Barrier(upper=305 + 195 * node, dates=dates), maturity=1), model).value
        for node in nodes
    ]
    result = gb.evaluate(
        gb.Lookback(option="call", strike=110, dates=dates, maturity=1), model, gb.Auto(simulation=CPU)
    )
    assert result.method == "mc"
    assert_within_error(result, model.discount(np.ones(1), 0)[0] * 195 * weights @ probabilities)


@pytest.mark.parametrize("width", [0.3, 0.7, 1.2])
@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_one_step_across_a_narrow_corridor(width, precision):
    contract = gb.Touch(gb.Barrier(lower=-0.4 * width, upper=0.6 * width), knock="out", maturity=1)
    result = gb.evaluate(contract, gb.Bachelier(spot=0, vol=1), replace(CPU, steps=1, precision=precision))
    assert_within_error(result, oracles.continuous_knock_out(lambda y: 1, -0.4 * width, 0.6 * width, 0, 1))


def test_heavy_tails_get_a_warning():
    call = gb.BarrierOption(gb.Barrier(lower=50, dates=2), knock="out", option="call", strike=100, maturity=4)
    with pytest.warns(gb.BarrierWarning, match="too rare"):
        gb.evaluate(call, gb.BlackScholes(spot=100, vol=2), replace(CPU, paths=10_000))


def geometric_asian(paths):
    xp = paths.xp
    return xp.maximum(xp.exp(xp.mean(xp.log(paths.prices), axis=0)) - 100, 0.0)


def test_a_users_payoff_against_its_closed_form(backend_name):
    times = np.arange(1, 7) / 6
    variance = 0.09 * np.minimum.outer(times, times).mean()
    forward = 100 * np.exp((0.05 - 0.045) * times.mean() + variance / 2)
    result = gb.evaluate(
        gb.Payoff(geometric_asian, dates=6, maturity=1),
        MODEL,
        gb.MonteCarlo(paths=20_000, backend=backend_name),
    )
    assert_within_error(result, np.exp(-0.08) * oracles.vanilla("call", forward, 100, variance**0.5, 1))


def test_a_users_payoff_sees_the_same_paths_as_a_built_in_contract():
    def payoff(paths):
        return (
            paths.survived * paths.xp.maximum(paths.final - 95, 0.0)
            + 4 * paths.hit_discount / paths.discounts[-1]
        )

    own = gb.Payoff(payoff, barrier=gb.Barrier(lower=88, dates=7), maturity=1, observe=["hit_discount"])
    assert gb.evaluate(own, MODEL, CPU).value == pytest.approx(
        gb.evaluate(CONTRACTS["out, dates"], MODEL, CPU).value, rel=1e-12
    )


@pytest.mark.parametrize(
    ("function", "remedy"),
    [
        (lambda paths: paths.low, "observe="),
        (lambda paths: 1.0, "each path"),
        (lambda paths: paths.final * np.nan, "finite"),
    ],
)
def test_a_faulty_payoff_is_refused_with_a_remedy(function, remedy):
    with pytest.raises(gb.InputError, match=remedy):
        gb.evaluate(gb.Payoff(function, maturity=1), MODEL, replace(CPU, paths=100))


class StrictBackend(CpuBackend):
    """This backend keeps its records on a device that refuses host arrays and all but the array API."""

    xp = array_api_strict

    def recorder(self, job):
        record = choose("cpu").recorder(job)
        return lambda paths: self.to_device(record(paths))

    def add_up(self, values, in_pairs):
        return super().add_up(self.to_host(values), in_pairs)

    def normal_cdf(self, values):
        return self.to_device(super().normal_cdf(self.to_host(values)))

    def normal_quantile(self, probabilities):
        return self.to_device(super().normal_quantile(self.to_host(probabilities)))

    def to_device(self, array):
        return self.xp.asarray(array, device=self.xp.Device("device1"))

    def to_host(self, array):
        return np.asarray(array.to_device(self.xp.Device("CPU_DEVICE")))


def assert_keeps_to_the_array_api(contract, model, steps=None):
    """Assert that the strict backend gives the same value as the usual one.

    It uses Sobol points, which run a rule as array code wherever there is something to smooth.
    """
    method = replace(CPU, paths=64, steps=steps, sampler="sobol", precision="float64", threads=1)
    strict = simulate(resolve(contract, model), model, method, backend=StrictBackend(threads=1))
    assert strict.value == pytest.approx(gb.evaluate(contract, model, method).value, rel=1e-12)


@pytest.mark.filterwarnings("ignore::gpu_barrier.BarrierWarning")
@pytest.mark.parametrize("name", [*contract_cases(CONTRACTS), "payoff"])
def test_payoffs_keep_to_the_array_api(name):
    contract = gb.Payoff(geometric_asian, dates=3, maturity=1) if name == "payoff" else CONTRACTS[name]
    assert_keeps_to_the_array_api(contract, MODELS["growing shift"], steps=4)
