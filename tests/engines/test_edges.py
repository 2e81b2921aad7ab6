"""These tests cover the edges that sweeps reach, and properties that hold for any input.

The edges are no volatility, no time left, a spot past the barrier, and a barrier that is already touched.
"""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

import gpu_barrier as gb
from tests import oracles
from tests.engines.selection import contract_cases
from tests.engines.test_against_each_other import CONTRACTS, MODELS, on_barrier
from tests.helpers import assert_within_error, quietly

FEW = gb.MonteCarlo(backend="cpu", paths=20_000)
both_methods = pytest.mark.parametrize("method", [gb.Exact(), FEW], ids=["exact", "mc"])
both_monitorings = pytest.mark.parametrize("dates", [None, 4])


def assert_value(contract, model, method, right):
    result = quietly(contract, model, method)
    if result.method == "mc":
        assert_within_error(result, right)
    else:
        assert result.value == pytest.approx(right, abs=1e-9)


@pytest.mark.parametrize("name", contract_cases(CONTRACTS))
@pytest.mark.parametrize("dividend", [-0.17, 0.3])
def test_volatility_down_to_zero(name, dividend):
    """The forward crosses the barriers, and one simulated path with no noise gives the right answer."""
    model = gb.BlackScholes(spot=100, vol=0, rate=0.05, dividend=dividend)
    still = quietly(
        CONTRACTS[name], model, gb.MonteCarlo(backend="cpu", paths=1, steps=500, precision="float64")
    )
    for vol in (0, 1e-200, 1e-30, 1e-12, 1e-7):
        exact = gb.evaluate(CONTRACTS[name], replace(model, vol=vol), gb.Exact())
        assert exact.value == pytest.approx(still.value, abs=2 * (still.bias or 0) + 1e-4)


@both_monitorings
@pytest.mark.parametrize("vol", [1e-3, 1e-6, 1e-9])
def test_a_forward_within_the_noise_of_the_barrier(dates, vol):
    model = gb.BlackScholes(spot=100, vol=vol, rate=0.05)
    for contract in on_barrier(gb.Barrier(upper=100 * np.exp(0.05 + 0.5 * vol), dates=dates)).values():
        assert_value(contract, model, FEW, quietly(contract, model, gb.Exact()).value)
    hit = gb.Hit(gb.Barrier(upper=100 * np.exp(0.05 + 0.5 * vol), dates=dates), maturity=1)
    assert gb.evaluate(hit, model).value == pytest.approx(0.30853754, abs=4 * vol + 1e-6)


@both_methods
@both_monitorings
def test_with_no_volatility_touching_counts(method, dates):
    model = gb.Bachelier(spot=100, vol=0, drift=4)
    assert_value(gb.Hit(gb.Barrier(upper=104, dates=dates), maturity=1), model, method, 1)
    assert_value(gb.Hit(gb.Barrier(upper=104.0001, dates=dates), maturity=1), model, method, 0)
    at_the_money = gb.BarrierOption(
        gb.Barrier(lower=90, dates=dates), knock="out", option="call", strike=104, pays="cash", maturity=1
    )
    assert_value(at_the_money, model, method, 0)


@both_methods
@pytest.mark.parametrize(
    "barrier", [gb.Barrier(lower=100), gb.Barrier(lower=110), gb.Barrier(lower=60, upper=90)]
)
def test_a_spot_on_or_past_a_continuous_barrier_hits_now(method, barrier):
    contracts, discount = on_barrier(barrier), np.exp(-0.08)
    put = oracles.vanilla("put", 100, 105, 0.3, 1, 0.08, 0.03)
    for name, right in {
        "hit": 1,
        "pinned": 1,
        "out": 4,
        "in": put,
        "digital": 9 * discount,
        "asset at hit": 100,
    }.items():
        assert_value(contracts[name], MODELS["black-scholes"], method, right)


@both_methods
@both_monitorings
def test_a_touched_barrier(method, dates):
    barrier, model = gb.Barrier(lower=90, dates=dates, touched=True), MODELS["black-scholes"]
    put = oracles.vanilla("put", 100, 105, 0.3, 1, 0.08, 0.03)
    for contract, right in [
        (gb.Hit(barrier, maturity=1), 1),
        (gb.Passage(barrier, maturity=1), 0),
        (gb.BarrierOption(barrier, knock="in", option="put", strike=105, rebate=4, maturity=1), put),
        (gb.BarrierOption(barrier, knock="out", option="put", strike=105, rebate=4, maturity=1), 0),
        (
            gb.BarrierOption(
                barrier, knock="out", option="put", strike=105, rebate=4, rebate_at="maturity", maturity=1
            ),
            4 * np.exp(-0.08),
        ),
        (gb.Touch(barrier, knock="in", pays="asset", maturity=1), 100 * np.exp(-0.03)),
        (gb.Touch(barrier, knock="in", pays="asset", pay_at="hit", maturity=1), 0),
    ]:
        assert_value(contract, model, method, right)


@both_methods
@both_monitorings
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_no_time_left(method, dates, model):
    def at_expiry(lower):
        return {
            name: replace(each, maturity=0)
            for name, each in on_barrier(gb.Barrier(lower=lower, dates=dates)).items()
        }

    for name, clear, past in [
        ("hit", 0, 1),
        ("out", 5, 4),
        ("in", 4, 5),
        ("digital", 100, 9),
        ("asset at hit", 0, 100),
        ("range", 5, 0),
    ]:
        assert_value(at_expiry(90)[name], model, method, clear)
        assert_value(at_expiry(101)[name], model, method, past)
    assert_value(gb.Passage(gb.Barrier(lower=101, dates=dates), maturity=0), model, method, 1)
    assert_value(gb.Lookback(option="put", extreme=107, maturity=0, dates=dates), model, method, 7)
    assert_value(gb.Binary(times=[0], levels=[99], sides=["above"]), model, method, 1)


@pytest.mark.parametrize("method", [gb.Exact(), gb.BGK(), gb.Overshoot(), gb.MultivariateNormal(), FEW])
@pytest.mark.parametrize("terminal", [90, 89.9, 40])
def test_a_final_price_on_or_past_the_barrier_is_a_hit(method, terminal):
    hit = gb.Hit(gb.Barrier(lower=90, dates=5), maturity=1, terminal=terminal)
    assert quietly(hit, MODELS["black-scholes"], method).value == pytest.approx(1, abs=1e-15)


vols = st.sampled_from([0, 1e-8, 1e-4]) | st.floats(0.01, 1.5)
rates = st.floats(-0.1, 0.2)
maturities = st.just(0) | st.floats(0.001, 10)
monitorings = st.none() | st.integers(1, 30)
lowers, uppers = st.floats(30, 105), st.floats(106, 250)
black_scholes = st.builds(gb.BlackScholes, spot=st.just(100), vol=vols, rate=rates, dividend=rates)
models = black_scholes | st.builds(
    gb.Bachelier, spot=st.just(100), vol=vols.map(lambda vol: 100 * vol), drift=st.floats(-9, 9)
)


def hit_probability(model, maturity, **barrier):
    """Return the exact probability of hitting a barrier with these terms."""
    return gb.evaluate(gb.Hit(gb.Barrier(**barrier), maturity=maturity), model, gb.Exact()).value


@given(
    black_scholes,
    maturities,
    monitorings,
    lowers,
    st.none() | uppers,
    st.floats(20, 300),
    st.sampled_from(["call", "put"]),
)
def test_a_knock_in_plus_a_knock_out_is_the_vanilla(model, maturity, dates, lower, upper, strike, option):
    barrier = gb.Barrier(lower=lower, upper=upper, dates=dates)
    values = [
        gb.evaluate(
            gb.BarrierOption(barrier, knock=knock, option=option, strike=strike, maturity=maturity), model
        ).value
        for knock in ("in", "out")
    ]
    assert min(values) >= 0
    assert sum(values) == pytest.approx(
        oracles.vanilla(option, 100, strike, model.vol, maturity, model.rate, model.dividend), abs=2e-8
    )


@given(models, maturities, monitorings, lowers, uppers, st.floats(0, 20))
def test_a_wider_corridor_is_hit_less_often(model, maturity, dates, lower, upper, by):
    narrow, wider, one_sided = (
        hit_probability(model, maturity, dates=dates, lower=low, upper=high)
        for low, high in ((lower, upper), (lower - by, upper), (lower - by, None))
    )
    assert 0 <= one_sided <= wider + 1e-11 <= narrow + 2e-11 <= 1 + 2e-11


@given(models, maturities, st.integers(1, 15), st.integers(2, 4), lowers)
def test_adding_monitoring_dates_never_lowers_the_hit_probability(model, maturity, dates, times, lower):
    few, many, always = (
        hit_probability(model, maturity, lower=lower, dates=count) for count in (dates, dates * times, None)
    )
    assert few <= many + 1e-11 <= always + 2e-11


@pytest.mark.exhaustive
@given(st.floats(0.1, 0.8), rates, st.floats(50, 90))
def test_discrete_tends_to_continuous_as_the_root_of_the_step(vol, rate, lower):
    model = gb.BlackScholes(spot=100, vol=vol, rate=rate)
    few, many, always = (hit_probability(model, 1, lower=lower, dates=dates) for dates in (100, 400, None))
    assert 0.45 < (always - many) / (always - few) < 0.6


@given(
    models,
    st.floats(0.01, 5),
    st.integers(1, 12),
    lowers,
    uppers,
    st.booleans(),
    st.none() | st.floats(50, 150),
)
def test_a_first_passage_is_a_distribution_that_adds_up_to_the_hit(
    model, maturity, dates, lower, upper, continuous, terminal
):
    barrier = gb.Barrier(
        lower=lower, upper=upper, dates=dates, monitoring="continuous" if continuous else None
    )
    passage, hit = (
        gb.evaluate(kind(barrier, maturity=maturity, terminal=terminal), model, gb.Exact())
        for kind in (gb.Passage, gb.Hit)
    )
    assert min(passage.by_date) >= 0
    assert sum(passage.by_date) == pytest.approx(hit.value, abs=1e-7 if model.vol < 1e-3 else 1e-10)
    assert sum(passage.by_date) + passage.survival == pytest.approx(
        1, abs=1e-7 if model.vol < 1e-3 else 1e-10
    )


@both_methods
@pytest.mark.parametrize("monitoring", ["discrete", "continuous"])
def test_a_pinned_path_with_no_volatility_is_a_straight_line_in_time(method, monitoring):
    model = gb.Bachelier(spot=100, vol=0, drift=-30)
    for level, right in ((104.9, 0), (105.1, 1)):  # A tenth of the way from 100 to 150.
        levels = [level, 1] if monitoring == "discrete" else [1, level]
        barrier = gb.Barrier(lower_by_date=levels, times=[0.1, 1], monitoring=monitoring)
        assert_value(gb.Hit(barrier, terminal=150), model, method, right)


def test_error_and_bias_cover_a_range_that_the_forward_runs_through():
    contract = gb.Range(gb.Barrier(lower=105, upper=120), maturity=1)
    assert_value(contract, gb.Bachelier(spot=100, vol=0.05, drift=38), FEW, 15 / 38)
