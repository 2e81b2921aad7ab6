"""A model or a clause from outside the package gets its price and its risks from the same engines."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import gpu_barrier as gb
from tests.design.lock_in_clause import LockInNote
from tests.design.reverting_model import FX_CORRELATION, Reverting
from tests.design.twin_win_clause import TwinWinNote
from tests.helpers import assert_within_error

MARKET = {
    "spot": (100.0, 80.0),
    "vol": (0.3, 0.4),
    "dividend": (0.01, 0.02),
    "rate": 0.03,
    "correlation": 0.4,
}
DYNAMICS = {"speed": (1.0, 2.5), "fx_vol": 0.12}
BASKET_CALL = gb.BarrierOption(
    gb.Barrier(lower=gb.Relative(0.01), dates=1),
    knock="out",
    option="call",
    strike=85,
    basket="geometric",
    maturity=1.5,
)
"""No path comes near the barrier, so this is a call on the geometric mean of the two prices."""


def basket_call(spot, vol, dividend, rate, correlation, speed, fx_vol, maturity=1.5):
    """Return the value by Black's formula, since the geometric mean of lognormal prices is lognormal."""
    vol, speeds = np.array(vol), np.add.outer(speed, speed)
    covariance = np.array([[1, correlation], [correlation, 1]]) * np.outer(vol, vol)
    covariance *= (1 - np.exp(-speeds * maturity)) / speeds
    drifts = rate - np.array(dividend) - FX_CORRELATION * fx_vol * vol
    mean = np.mean(np.log(spot) + drifts * maturity - np.diag(covariance) / 2)
    deviation = np.sqrt(covariance.mean())
    height = (mean - np.log(85)) / deviation
    undiscounted = np.exp(mean + deviation**2 / 2) * norm.cdf(height + deviation) - 85 * norm.cdf(height)
    return np.exp(-rate * maturity) * undiscounted


def derivative(key, asset=None):
    terms, step = MARKET | DYNAMICS | {"maturity": 1.5}, 1e-5
    move = step if asset is None else step * np.eye(2)[asset]
    up, down = (basket_call(**terms | {key: np.add(terms[key], sign * move)}) for sign in (1, -1))
    return (up - down) / (2 * step)


def assert_clearly(found, error, right):
    """The error must be small enough that a risk of zero would fail."""
    assert abs(found - right) <= 4.5 * error < abs(right) / 4


@pytest.fixture(scope="module", params=["adjoint", "bumps"])
def reverting(request):
    """Return a basket call's risks under the new model: by the adjoint, or by bumps if it is array code."""
    as_arrays = gb.Payoff(lambda paths: (np.sqrt(paths.final.prod(axis=0)) - 85).clip(0), maturity=1.5)
    contract = BASKET_CALL if request.param == "adjoint" else as_arrays
    method = gb.MonteCarlo(paths=2**16, backend="cpu", steps=24)
    result = gb.evaluate(contract, Reverting(**MARKET, **DYNAMICS), method, sensitivities=True)
    assert (result.bump_reason is None) == (request.param == "adjoint")
    return result


def test_a_new_model_has_its_price(reverting):
    assert_within_error(reverting, basket_call(**MARKET, **DYNAMICS))


def test_a_new_model_has_its_market_risks(reverting):
    for field, key in (("delta", "spot"), ("vega", "vol"), ("dividend_risk", "dividend")):
        for asset in range(2):
            found, error = (getattr(reverting, name)[asset] for name in (field, f"{field}_error"))
            assert_clearly(found, error, derivative(key, asset))
    assert_clearly(reverting.rho, reverting.rho_error, derivative("rate"))
    assert_clearly(
        reverting.correlation_risk[0][1], reverting.correlation_risk_error[0][1], derivative("correlation")
    )
    assert abs(reverting.theta + derivative("maturity")) <= 4.5 * reverting.theta_error


def test_a_new_model_has_risks_to_its_own_parameters(reverting):
    for asset in range(2):
        found, error = reverting.parameter_risk[asset], reverting.parameter_risk_error[asset]
        assert_clearly(found["speed"], error["speed"], derivative("speed", asset))


def test_a_parameter_that_moves_every_asset_has_the_whole_of_its_risk(reverting):
    first, second = reverting.parameter_risk
    assert_clearly(first["fx_vol"], reverting.parameter_risk_error[0]["fx_vol"], derivative("fx_vol"))
    assert second["fx_vol"] == 0


def test_a_new_model_runs_on_every_backend(backend_name):
    method = gb.MonteCarlo(paths=4096, backend=backend_name, steps=16)
    result = gb.evaluate(BASKET_CALL, Reverting(**MARKET, **DYNAMICS), gb.Auto(simulation=method))
    assert_within_error(result, basket_call(**MARKET, **DYNAMICS))


MODEL = gb.BlackScholes(spot=100, vol=0.25, rate=0.03, dividend=0.01)
TERMS = {"maturity": 1, "dates": 4, "coupon": 0.02, "knock_in_level": 65, "knock_in_dates": 8}
PUT = gb.BarrierOption(gb.Barrier(lower=65, dates=8), knock="out", option="put", strike=95, maturity=1)
TOUCH = gb.Touch(gb.Barrier(upper=115, dates=4), knock="in", cash=20, maturity=1)
CLAUSES = {
    "twin-win": (TwinWinNote(**TERMS, twin_level=0.95), PUT),
    "lock-in": (LockInNote(**TERMS, lock_level=115, lock_amount=20), TOUCH),
}
"""Each note is never called, so it is worth a plain note and one option, which the exact method prices."""


@pytest.mark.parametrize("name", CLAUSES)
def test_a_new_clause_has_its_price_and_its_risks(name):
    note, option = CLAUSES[name]
    plain, added = (gb.evaluate(each, MODEL, gb.Exact(), greeks=True) for each in (gb.Note(**TERMS), option))
    found = gb.evaluate(note, MODEL, gb.MonteCarlo(paths=2**19, backend="cpu"), greeks=True)
    assert found.bump_reason is None
    assert_clearly(found.value - plain.value, found.error, added.value)
    for greek in ("delta", "rho"):
        error = getattr(found, f"{greek}_error")
        assert_clearly(getattr(found, greek) - getattr(plain, greek), error, getattr(added, greek))
    for greek in ("gamma", "vega", "theta"):
        gap = getattr(found, greek) - getattr(plain, greek) - getattr(added, greek)
        assert abs(gap) <= 4.5 * getattr(found, f"{greek}_error")


@pytest.mark.parametrize("method", [gb.Exact(), gb.FiniteDifferences()], ids=["exact", "pde"])
def test_a_clause_that_declares_its_levels_is_priced_without_simulation(method):
    note, option = CLAUSES["twin-win"]
    right = sum(gb.evaluate(each, MODEL, gb.Exact()).value for each in (gb.Note(**TERMS), option))
    found = gb.evaluate(note, MODEL, method)
    assert abs(found.value - right) <= found.error + 1e-9 < 0.01


def test_a_clause_whose_state_no_grid_can_hold_is_simulated():
    note = replace(CLAUSES["lock-in"][0], call_level=110)
    with pytest.raises(gb.InputError, match=r"cannot hold what a clause .* Use method mc"):
        gb.evaluate(note, MODEL, gb.Exact())
    assert (
        gb.evaluate(note, MODEL, gb.Auto(simulation=gb.MonteCarlo(paths=1000, backend="cpu"))).method == "mc"
    )
