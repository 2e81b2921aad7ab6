"""These tests check Black's formula, its inverse, and Heston's Fourier integral."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, strategies as st

import gpu_barrier as gb
from gpu_barrier.formulas.heston import Parameters, time_values
from gpu_barrier.formulas.implied import implied_deviation, time_value
from tests.oracles import vanilla


@given(st.floats(1e-3, 4), st.floats(-25, 25))
def test_blacks_formula_and_its_inverse_far_into_the_tails(deviation, distance):
    strike = 100 * np.exp(distance * deviation)
    with mpmath.workdps(50):
        side, upper = (
            1 if strike >= 100 else -1,
            mpmath.log(100 / mpmath.mpf(strike)) / deviation + deviation / 2,
        )
        right = float(
            side * (100 * mpmath.ncdf(side * upper) - strike * mpmath.ncdf(side * (upper - deviation)))
        )
    assert time_value(100, strike, deviation) == pytest.approx(right, rel=1e-9, abs=0)
    assert implied_deviation(100, strike, right) == pytest.approx(deviation, rel=1e-9)


def test_values_that_no_vol_gives():
    assert np.isnan(implied_deviation(100, 90, [-1, 0, 90, 95, np.nan])).all()


@pytest.mark.parametrize(
    ("parameters", "maturity", "rate", "dividend", "strike", "right"),
    [
        # Andersen (2008), cases I to III.
        ((0.04, 0.04, 0.5, 1, -0.9), 10, 0, 0, 70, 35.8497697038),
        ((0.04, 0.04, 0.5, 1, -0.9), 10, 0, 0, 100, 13.084670137),
        ((0.04, 0.04, 0.3, 0.9, -0.5), 15, 0, 0, 100, 16.6492229204),
        ((0.09, 0.09, 1, 1, -0.3), 5, 0, 0, 100, 21.7952877425),
        # Lewis's figures, as QuantLib's tests quote them.
        ((0.04, 0.25, 4, 1, -0.5), 1, 0.01, 0.02, 80, 26.774758744),
        ((0.04, 0.25, 4, 1, -0.5), 1, 0.01, 0.02, 120, 9.02491348346),
        # Broadie and Kaya (2006), table 2.
        ((0.09, 0.09, 2, 1, -0.3), 5, 0.05, 0, 100, 34.9997583512),
    ],
)
def test_published_heston_calls(parameters, maturity, rate, dividend, strike, right):
    model = gb.Heston(spot=100, rate=rate, dividend=dividend, **Parameters(*parameters)._asdict())
    call, put = (
        gb.evaluate(gb.Vanilla(option=option, strike=strike, maturity=maturity), model)
        for option in ("call", "put")
    )
    assert (call.method, call.value) == ("exact", pytest.approx(right, abs=2e-9))
    assert call.value - put.value == pytest.approx(
        100 * np.exp(-dividend * maturity) - strike * np.exp(-rate * maturity)
    )
    assert vanilla("call", 100, strike, call.implied_vol, maturity, rate, dividend) == pytest.approx(right)


@pytest.mark.parametrize("reversion", [0, 3])
@pytest.mark.parametrize("maturity", [1e-4, 1, 30])
def test_with_no_vol_of_vol_heston_is_black(reversion, maturity):
    strike = 100 * np.exp(0.2 * maturity**0.5)
    (found,), _ = time_values(Parameters(0.04, 0.04, reversion, 0, 0), maturity, 100, np.array([strike]))
    assert found == pytest.approx(vanilla("call", 100, strike, 0.2, maturity), rel=1e-9)
