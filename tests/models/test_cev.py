"""These tests check the CEV model against its closed forms."""

import pytest
from scipy.special import gammaincc

import gpu_barrier as gb
from tests.engines.agreement import GREEKS, assert_clear_of_zero
from tests.helpers import assert_within_error, quietly
from tests.oracles import cev_call

CALL = gb.Vanilla(option="call", strike=105, maturity=1)


@pytest.mark.parametrize("elasticity", [-0.25, -0.5, -1, -2.5])
def test_calls_against_schroders_formula(elasticity):
    model, right = (
        gb.CEV(spot=100, vol=0.4, elasticity=elasticity, rate=0.05),
        cev_call(100, 105, 0.4, elasticity, 1, 0.05),
    )
    assert_within_error(gb.evaluate(CALL, model, gb.FiniteDifferences()), right, 1)
    assert_within_error(gb.evaluate(CALL, model, gb.MonteCarlo(paths=2**17, backend="cpu")), right)


def test_no_elasticity_is_black_scholes(backend_name):
    hit, market = (
        gb.Hit(gb.Barrier(lower=85), maturity=1),
        {"spot": 100, "vol": gb.Curve([0.5, 1], [0.2, 0.3])},
    )
    found = quietly(
        hit, gb.CEV(elasticity=0, **market), gb.MonteCarlo(paths=4096, steps=4, backend=backend_name)
    )
    assert_within_error(found, gb.evaluate(hit, gb.BlackScholes(**market)).value)


@pytest.mark.parametrize(("elasticity", "vol"), [(-0.5, 0.8), (-1, 0.5), (-2.5, 0.45)])
def test_the_probability_of_absorption_at_zero(elasticity, vol):
    model, right = (
        gb.CEV(spot=100, vol=vol, elasticity=elasticity),
        gammaincc(-0.5 / elasticity, (2 * vol * elasticity) ** -2),
    )
    for barrier in (gb.Barrier(lower=0), gb.Barrier(lower=0, dates=1)):
        assert_within_error(gb.evaluate(gb.Hit(barrier, maturity=2), model), right, 1)
    assert_within_error(
        quietly(gb.Hit(barrier, maturity=2), model, gb.MonteCarlo(paths=2**14, steps=1024)), right
    )


def test_a_step_from_near_zero_does_not_overshoot_upwards():
    """The local vol at 1,400 is under 0.1%, so no path should get there."""
    hit = gb.Hit(gb.Barrier(upper=1400), maturity=2)
    assert (
        quietly(hit, gb.CEV(spot=100, vol=0.47, elasticity=-2.5), gb.MonteCarlo(paths=2**16, steps=16)).value
        < 1e-9
    )


def test_a_positive_elasticity_keeps_the_forward():
    model, asset = gb.CEV(spot=100, vol=0.3, elasticity=1), gb.Everest(maturity=1)
    assert gb.evaluate(asset, model).value == pytest.approx(100, abs=1e-6)
    simulated = gb.evaluate(
        gb.Vanilla(option="put", strike=110, maturity=1), model, gb.MonteCarlo(paths=2**17)
    )
    assert_within_error(simulated, gb.evaluate(gb.Vanilla(option="put", strike=110, maturity=1), model).value)


def test_greeks_hold_the_local_vol_fixed_as_the_spot_moves():
    def right(spot=100, vol=0.3, maturity=1, rate=0.05):
        return cev_call(spot, 105, vol * 100 / spot, -1, maturity, rate)

    found = gb.evaluate(CALL, gb.CEV(spot=100, vol=0.3, elasticity=-1, rate=0.05), greeks=True)
    assert found.delta == pytest.approx((right(100.01) - right(99.99)) / 0.02, abs=found.delta_error + 1e-7)
    assert found.gamma == pytest.approx(
        (right(100.1) - 2 * right() + right(99.9)) / 0.01, abs=found.gamma_error + 1e-7
    )
    assert found.vega == pytest.approx(
        (right(vol=0.3001) - right(vol=0.2999)) / 2e-4, abs=found.vega_error + 1e-6
    )
    assert found.rho == pytest.approx((right(rate=0.0501) - right(rate=0.0499)) / 2e-4, abs=found.rho_error)
    assert found.theta == pytest.approx(
        (right(maturity=0.9999) - right(maturity=1.0001)) / 2e-4, abs=found.theta_error
    )
    assert found.delta_error < 1e-3
    for greek in GREEKS:
        assert_clear_of_zero(getattr(found, greek), getattr(found, f"{greek}_error"), greek)


def test_solving_for_the_vol():
    model = gb.CEV(spot=100, vol=0, elasticity=-0.5, rate=0.05)
    target, method = cev_call(100, 105, 0.27, -0.5, 1, 0.05), gb.FiniteDifferences(nodes=201)
    assert gb.solve(CALL, model, "vol", target, method).solution == pytest.approx(0.27, abs=1e-5)
