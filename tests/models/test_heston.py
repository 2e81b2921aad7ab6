"""These tests check the Heston model's time step, its prices, its fit and its refusals."""

from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import log_ndtr, ndtri

import gpu_barrier as gb
from cpu_fallback.operations import NUMPY
from cpu_fallback.programs import ArrayRow
from fixtures.smiles import HESTON, heston, quotes
from gpu_barrier.formulas.heston import Parameters
from gpu_barrier.models import quadratic_exponential as scheme
from gpu_barrier.programs.trace import polynomial
from tests.engines.selection import cases
from tests.engines.test_against_each_other import CONTRACTS
from tests.helpers import assert_within_error, quietly, run

CASE_I = gb.Heston(spot=100, **Parameters(0.04, 0.04, 0.5, 1, -0.9)._asdict())
"""Case I of Andersen (2008), which is far outside the Feller condition."""
FLAGS = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in HESTON.items())


def test_the_log_of_the_normal_tail():
    z = np.linspace(-1, 8.6, 999)
    assert polynomial(scheme.ABOVE, z) / polynomial(scheme.BELOW, z) == pytest.approx(-log_ndtr(-z), abs=2e-6)


@pytest.mark.parametrize("variance", [0, 1e-4, 0.005, 0.02, 0.3])
@pytest.mark.parametrize("correlation", [-0.9, 0.5])
def test_a_step_has_the_right_moments_and_keeps_the_forward(variance, correlation):
    long, reversion, vol_of_vol, time = 0.04, 0.5, 1.0, 1 / 52
    parameters = Parameters(*np.array([[variance, long, reversion, vol_of_vol, correlation]]).T)
    step = scheme.QuadraticExponential(parameters, np.array([time]), np.eye(1), "float64")
    first, (second, weights) = ndtri((np.arange(2**17) + 0.5) / 2**17), np.polynomial.hermite_e.hermegauss(6)
    path, row = SimpleNamespace(), ArrayRow(step.table)
    step.start(NUMPY, path, row)
    step.step(NUMPY, path, [first[None], second[:, None]], row)

    decay = np.exp(-reversion * time)
    spread = vol_of_vol**2 * (1 - decay) / reversion * (variance * decay + long * (1 - decay) / 2)
    assert path.variance.min() >= 0
    assert path.variance.mean() == pytest.approx(long + (variance - long) * decay, rel=2e-4)
    assert path.variance.var() == pytest.approx(spread, rel=2e-3)
    assert np.average(np.exp(path.position).mean(axis=1), weights=weights) == pytest.approx(1, abs=2e-7)


@pytest.mark.parametrize("sampler", ["philox", "antithetic", "sobol"])
def test_a_call_far_outside_the_feller_condition(sampler):
    call = gb.Vanilla(option="call", strike=100, maturity=1)
    found = quietly(call, CASE_I, gb.MonteCarlo(paths=2**17, sampler=sampler, steps=52, backend="cpu"))
    assert_within_error(found, gb.evaluate(call, CASE_I).value)


@pytest.mark.parametrize("method", [gb.FiniteDifferences(), gb.MonteCarlo(paths=2**17, backend="cpu")])
def test_a_corridor_against_liptons_series(method):
    """With no drift and no correlation, each sine decays by the integrated variance's Laplace transform."""
    lower, upper, waves = np.log(0.85), np.log(1.15), np.arange(1, 4001)
    rates = waves * np.pi / (upper - lower)
    speed = np.sqrt(0.25 + rates**2 + 0.25)
    room = speed + 0.5 + (speed - 0.5) * np.exp(-speed)
    laplace = (2 * speed * np.exp((0.5 - speed) / 2) / room) ** 0.04 * np.exp(
        0.04 * (rates**2 + 0.25) * np.expm1(-speed) / room
    )
    sizes = (
        2
        / (upper - lower)
        * rates
        * (np.exp(-lower / 2) - (-1.0) ** waves * np.exp(-upper / 2))
        / (rates**2 + 0.25)
    )
    right = sizes * np.sin(-rates * lower) @ laplace
    no_touch = gb.Touch(gb.Barrier(lower=85, upper=115), knock="out", maturity=1)
    found = gb.evaluate(no_touch, replace(CASE_I, variance_correlation=0), method)
    assert_within_error(found, right, 1 if found.method == "pde" else 4.5)


@pytest.mark.parametrize(
    "name",
    cases(
        ["hit, periods", "in, dates", "out, continuous", "asset at hit, corridor", "binary"],
        quick=["out, continuous", "binary"],
    ),
)
def test_simulation_and_the_grid_agree(name):
    grid = gb.evaluate(CONTRACTS[name], heston(cash_dividends={0.4: 3}))
    found = gb.evaluate(
        CONTRACTS[name], heston(cash_dividends={0.4: 3}), gb.MonteCarlo(paths=2**16, backend="cpu")
    )
    assert grid.method == "pde"
    assert abs(found.value - grid.value) < 4.5 * found.error + found.bias + grid.error


@pytest.mark.parametrize(
    ("name", "precision"),
    cases(
        product(
            ["floating lookback, continuous", "range, dates", "hindsight, dates"], ["float32", "float64"]
        ),
        quick=[("floating lookback, continuous", "float32"), ("range, dates", "float64")],
    ),
)
def test_with_no_vol_of_vol_heston_is_black_scholes(name, precision):
    model = heston(initial_variance=0.09, long_variance=0.09, vol_of_vol=0)
    found = gb.evaluate(
        CONTRACTS[name], model, gb.MonteCarlo(paths=2**16, precision=precision, backend="cpu")
    )
    right = gb.evaluate(CONTRACTS[name], gb.BlackScholes(spot=100, vol=0.3, rate=0.03, dividend=0.01))
    assert_within_error(found, right.value)


def test_two_assets_against_plain_euler_steps():
    own = Parameters(*np.array([[0.04, 0.07], [0.05, 0.06], [2, 3], [0.3, 0.4], [-0.7, -0.5]]))
    random, paths, time = np.random.default_rng(0), 60_000, 0.005
    logs, variances = np.zeros((paths, 2)), np.tile(own.initial_variance, (paths, 1))
    for _ in range(200):
        price = random.standard_normal((paths, 2)) @ np.linalg.cholesky([[1, 0.8], [0.8, 1]]).T
        other = own[4] * price + np.sqrt(1 - own[4] ** 2) * random.standard_normal((paths, 2))
        step = variances.clip(0) * time
        logs += np.sqrt(step) * price - step / 2
        variances += own[2] * (own[1] * time - step) + own[3] * np.sqrt(step) * other
    gaps = np.abs(np.diff(np.exp(logs)))
    model = gb.Heston(spot=[1, 1], correlation=0.8, **own._asdict())
    found = gb.evaluate(
        gb.Payoff(lambda paths: abs(paths.final[0] - paths.final[1]), maturity=1),
        model,
        gb.MonteCarlo(paths=2**17),
    )
    assert_within_error(replace(found, error=np.hypot(found.error, gaps.std() / paths**0.5)), gaps.mean())


@pytest.mark.parametrize("held", [{}, {"mean_reversion": 1.5, "vol_of_vol": 0.6}, HESTON])
def test_a_fit_to_hestons_own_quotes_recovers_its_parameters(held):
    fit = gb.fit(quotes(5, 9), model="heston", spot=100, rate=0.03, dividend=0.01, **held)
    assert {key: getattr(fit, key) for key in HESTON} == pytest.approx(HESTON, rel=1e-5)
    assert fit.rmse < 1e-7


def test_a_fit_with_cash_dividends_is_repriced_on_the_grid():
    model, rows = heston(cash_dividends={0.3: 2, 0.8: 2}), []
    for maturity, strike in [(time, strike) for time in (0.5, 1) for strike in (75, 90, 100, 110)]:
        option = gb.Vanilla(option="put", strike=strike, maturity=maturity)
        vol = gb.evaluate(option, model, gb.FiniteDifferences(nodes=161)).implied_vol
        rows.append({"maturity": maturity, "strike": strike, "vol": vol})
    fit = gb.fit(rows, model="heston", spot=100, rate=0.03, dividend=0.01, cash_dividends={0.3: 2, 0.8: 2})
    assert fit.rmse < 1e-3


def test_vega_shifts_the_square_roots_of_the_initial_and_long_variances():
    call = gb.Vanilla(option="call", strike=100, maturity=1)
    model = heston(initial_variance=0.09, long_variance=0.09, vol_of_vol=0)
    found, right = (
        gb.evaluate(call, each, greeks=True)
        for each in (model, gb.BlackScholes(spot=100, vol=0.3, rate=0.03, dividend=0.01))
    )
    for greek in ("delta", "gamma", "vega", "rho", "theta"):
        assert getattr(found, greek) == pytest.approx(getattr(right, greek), rel=1e-5)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (f"{FLAGS} --terminal 95", "cannot pin paths to a terminal price under model heston"),
        (f"{FLAGS} --dates 4 --method bgk", "method bgk does not take model heston"),
        (f"{FLAGS} --method mc --correction bgk", "no correction bgk under model heston"),
        (f"{FLAGS} --method exact", "only a vanilla"),
        (f"{FLAGS} --scheme explicit --method pde", "only scheme adi"),
        (f"{FLAGS} --vol 0.2", "vol has no place under heston"),
        (f"{FLAGS} --elasticity -1", "elasticity has no place under heston. Set model to cev"),
        (f"{FLAGS} --solve vol --target 0.3", "heston has no single vol to solve for"),
        (f"{FLAGS} --sticky local-vol", "no meaning under heston"),
        (f"{FLAGS} --quoted-spot 90", "vol_surface is missing"),
        (f"{FLAGS} --variance-correlation -70", "variance_correlation must be from -1 to 1"),
        (f"{FLAGS} --vol-of-vol 0.1,0.2", "vol_of_vol has 2 values"),
        ("--initial-variance 0.04", "long_variance is missing"),
    ],
)
def test_refusals(flags, named):
    done = run(f"hit --spot 100 --lower 90 --maturity 1 --model heston {flags}")
    assert (done.status, named in done.err) == (2, True), done.err
