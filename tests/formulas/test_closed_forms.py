"""These tests check the closed forms against numerical integration and identities."""

import mpmath as mp
import numpy as np
import pytest
from scipy.integrate import quad

import gpu_barrier as gb
from gpu_barrier import formulas
from gpu_barrier.formulas.bridge import bridge_hit
from tests import oracles

CORRIDORS = [(80, None), (None, 105.2), (80, 120), (97, 104), (99.9, 100.2), (99.999, 300)]


def logs(lower, upper):
    return (None if level is None else float(np.log(level / 100)) for level in (lower, upper))


def levels(lower, upper):
    return {"spot": 100, "lower": lower or 0, "upper": upper or np.inf}


@pytest.mark.parametrize(("lower", "upper"), CORRIDORS)
@pytest.mark.parametrize(
    ("vol", "option", "strike"), [(0.002, "call", 100), (0.03, "put", 130), (0.2, "call", 70)]
)
def test_knock_outs_against_integration_of_the_killed_density(lower, upper, vol, option, strike):
    vol = min(vol, 0.005) if upper == 100.2 else vol
    sign, (low, high) = 1 if option == "call" else -1, logs(lower, upper)
    right = np.exp(-0.05) * oracles.continuous_knock_out(
        lambda y: max(sign * (100 * mp.exp(y) - strike), 0),
        low,
        high,
        0.05 - vol**2 / 2,
        vol,
        [np.log(strike / 100)],
    )
    terms = {
        "option": option,
        "strike": strike,
        "vol": vol,
        "maturity": 1,
        "rate": 0.05,
        **levels(lower, upper),
    }
    assert formulas.barrier_option(knock="out", **terms) == pytest.approx(right, abs=2e-11)
    assert formulas.barrier_option(knock="in", **terms) == pytest.approx(
        oracles.vanilla(option, 100, strike, vol, 1, 0.05) - right, abs=2e-11
    )


@pytest.mark.parametrize(("lower", "upper"), CORRIDORS)
@pytest.mark.parametrize(
    ("rate", "dividend", "vol"), [(0.05, 0, 0.2), (-0.0075, -0.005, 0.06), (-0.3, -0.3, 0.1)]
)
def test_payment_at_the_hit_by_parts(lower, upper, rate, dividend, vol):
    """Integration by parts gives the value from P(t), the probability of a hit by time t.

    E[exp(-r tau)] is exp(-r T) P(T), plus r times the integral of exp(-r t) P(t).
    """

    def discounted(time):
        return np.exp(-rate * time) * formulas.hit_probability(
            vol=vol, maturity=time, drift=rate - dividend, **levels(lower, upper)
        )

    right = (
        discounted(2)
        + rate * quad(lambda u: discounted(np.exp(u)) * np.exp(u), -40, np.log(2), epsabs=1e-13, limit=200)[0]
    )
    found = formulas.touch(
        knock="in", pay_at="hit", vol=vol, maturity=2, rate=rate, dividend=dividend, **levels(lower, upper)
    )
    assert found == pytest.approx(right, abs=1e-11)


def test_payment_at_the_hit_where_the_perpetual_value_has_a_pole():
    rate = -((np.pi * 0.1 / np.log(110 / 90)) ** 2) / 2
    near = rate * np.array([1 - 1e-4, 1, 1 + 1e-4])
    values = formulas.touch(
        knock="in", pay_at="hit", vol=0.1, maturity=4, rate=near, dividend=near - 0.005, **levels(90, 110)
    )
    assert values[1] == pytest.approx(values[::2].mean(), rel=1e-6)


def test_a_far_barrier_keeps_its_digits():
    distance = mp.log(mp.mpf(100) / 5) / mp.mpf("0.1")
    found = formulas.hit_probability(spot=100, vol=0.1, maturity=1, lower=5, drift=0.005)
    assert found == pytest.approx(float(2 * mp.ncdf(-distance)), rel=1e-11, abs=0)


@pytest.mark.parametrize("width", [0.4, 1, 1.499, 1.501, 3, 9])
@pytest.mark.parametrize(("start", "end"), [(0.5, 0.5), (1 / 3, 0.9), (0.01, 0.02)])
def test_both_bridge_series_against_images(width, start, end):
    """Some terms of the sine series vanish for a start in the middle, or a third of the way across."""
    move = (end - start) * width
    right = 1 - oracles.killed_density(move, -start * width, (1 - start) * width, 0, 1) / mp.npdf(move)
    found = bridge_hit(start * width, end * width, (1 - start) * width, (1 - end) * width, 1)
    assert found == pytest.approx(float(right), rel=1e-12, abs=0)


def test_a_bridge_between_lines_that_are_not_parallel_splits_at_its_middle():
    def halves(middle):  # The lines run from -1 to -0.3 and from 0.8 to 1.9, and the bridge from 0 to 0.4.
        below, above = middle + 0.65, 1.35 - middle
        alive = (1 - bridge_hit(1, below, 0.8, above, 0.5)) * (1 - bridge_hit(below, 0.7, above, 1.5, 0.5))
        return alive * float(mp.npdf(middle, 0.2, 0.5))

    assert 1 - bridge_hit(1, 0.7, 0.8, 1.5, 1) == pytest.approx(
        quad(halves, -0.65, 1.35, epsabs=1e-13)[0], abs=1e-12
    )


@pytest.mark.parametrize("growth", [0, 1e-12, 1e-7, 1e-3, 0.04, -0.04])
@pytest.mark.parametrize("vol", [0.003, 0.3])
@pytest.mark.parametrize(("option", "strike"), [("call", 101), ("put", 99.5)])
def test_hindsight_options_are_integrals_of_hit_probabilities(growth, vol, option, strike):
    side, sign = ("upper", 1) if option == "call" else ("lower", -1)

    def integrand(distance):
        level = strike * np.exp(sign * distance)
        return level * formulas.hit_probability(spot=100, vol=vol, maturity=1, drift=growth, **{side: level})

    right = np.exp(-0.03) * quad(integrand, 0, 0.05 + 12 * vol, epsabs=1e-12, epsrel=1e-13, limit=200)[0]
    found = formulas.lookback(
        option=option, spot=100, strike=strike, vol=vol, maturity=1, rate=0.03, dividend=0.03 - growth
    )
    assert found == pytest.approx(right, abs=1e-10)


def test_the_formulas_broadcast_and_agree_with_the_engine():
    vols, lowers = np.array([0, 1e-9, 0.1, 0.6])[:, None], np.array([0, 60, 99, 100, 110])
    market = {"spot": 100, "vol": vols, "maturity": 1.5, "rate": 0.01, "dividend": 0.04}
    options = formulas.barrier_option(knock="in", option="put", strike=105, lower=lowers, upper=125, **market)
    touches = formulas.touch(knock="in", pay_at="hit", lower=lowers, upper=125, **market)
    pinned = formulas.hit_probability(spot=100, vol=vols, maturity=1.5, lower=lowers, upper=125, terminal=112)
    floating = formulas.lookback(option="call", extreme=lowers + 10, **market)
    for row, column in np.ndindex(options.shape):
        model = gb.BlackScholes(spot=100, vol=vols[row, 0], rate=0.01, dividend=0.04)
        barrier = gb.Barrier(lower=lowers[column], upper=125)
        for table, contract in (
            (options, gb.BarrierOption(barrier, knock="in", option="put", strike=105, maturity=1.5)),
            (touches, gb.Touch(barrier, knock="in", pay_at="hit", maturity=1.5)),
            (pinned, gb.Hit(barrier, terminal=112, maturity=1.5)),
            (floating, gb.Lookback(option="call", extreme=lowers[column] + 10, maturity=1.5)),
        ):
            assert table[row, column] == pytest.approx(gb.evaluate(contract, model).value, abs=1e-11)


@pytest.mark.parametrize(
    ("change", "word"), [({"vol": [0.2, -1]}, "vol"), ({"vol": 31}, "31%"), ({"upper": 80}, "lower")]
)
def test_bad_input_is_refused(change, word):
    with pytest.raises(gb.InputError, match=word):
        formulas.hit_probability(**{"spot": 100, "vol": 0.2, "maturity": 1, "lower": 90} | change)
