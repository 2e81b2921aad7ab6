"""These tests check cash dividends and the funding spread under every model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import gpu_barrier as gb
from fixtures.smiles import cev, heston, local_vol
from tests.helpers import answer, assert_within_error, quietly, run
from tests.oracles import over_a_normal, vanilla

METHODS = {"pde": gb.FiniteDifferences(), "mc": gb.MonteCarlo(paths=2**17, backend="cpu")}
MODELS = {
    "black-scholes": gb.BlackScholes(spot=100, vol=0.3, rate=0.06),
    "bachelier": gb.Bachelier(spot=100, vol=20, rate=0.06, drift=2),
    "displaced": gb.Displaced(spot=100, vol=0.15, shift=40, rate=0.06),
    "cev": cev(elasticity=-0.5),
    "local-vol": local_vol(),
    "heston": heston(),
}
either_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def assert_right(result, right):
    """Assert that a result is within one error of `right` on a grid, or 4.5 errors by simulation."""
    assert_within_error(result, right, 1 if result.method == "pde" else 4.5)


@either_method
@pytest.mark.parametrize("option", ["call", "put"])
@pytest.mark.parametrize("amount", [7, 80])
def test_one_dividend_against_the_integral_of_haug_haug_and_lewis(method, option, amount):
    def after_the_dividend(z):
        price = 100 * np.exp(0.015 * 0.5 + 0.3 * 0.5**0.5 * z) - amount
        return vanilla(option, max(price, 1e-200), 100, 0.3, 0.5, 0.06)

    right = np.exp(-0.03) * over_a_normal(
        after_the_dividend, (np.log(amount / 100) - 0.0075).clip(-1.5) / 0.045**0.5
    )
    model = replace(MODELS["black-scholes"], cash_dividends={0.5: amount})
    assert_right(quietly(gb.Vanilla(option=option, strike=100, maturity=1), model, method), right)


@either_method
@pytest.mark.parametrize("name", MODELS)
def test_a_call_less_a_put_is_the_forward_less_the_strike(method, name):
    model = replace(MODELS[name], cash_dividends=[(0.25, 2), (1, 3), (1.5, 50)], funding_spread=0.02)
    growth = model.rate - getattr(model, "dividend", 0)
    forward = 97 if name == "bachelier" else 100 * np.exp(growth) - 2 * np.exp(0.75 * growth) - 3
    call, put = (
        gb.evaluate(gb.Vanilla(option=each, strike=90, maturity=1), model, method) for each in ("call", "put")
    )
    spread = replace(call, value=call.value - put.value, error=call.error + put.error)
    assert_right(spread, np.exp(-model.rate - 0.02) * (forward - 90))
    assert call.implied_vol == pytest.approx(
        put.implied_vol, abs=4.5 * (call.implied_vol_error + put.implied_vol_error)
    )


@either_method
def test_a_dividend_is_paid_before_the_observation_on_its_date(method):
    model = gb.Bachelier(spot=100, vol=10, cash_dividends={0.5: 8})
    hit = gb.Hit(gb.Barrier(lower=90, times=[0.5]), maturity=1)
    assert_right(gb.evaluate(hit, model, method), norm.cdf(-2 / 50**0.5))


@either_method
def test_a_dividend_can_hit_a_continuous_barrier_and_delivers_the_ex_dividend_price(method):
    model = gb.BlackScholes(spot=100, vol=0.02, rate=0.05, cash_dividends={0.5: 40})
    touch = gb.Touch(gb.Barrier(lower=80), knock="in", pays="asset", pay_at="hit", maturity=1)
    assert_right(gb.evaluate(touch, model, method), 100 - 40 * np.exp(-0.025))


@either_method
def test_a_barrier_is_monitored_up_to_the_moment_before_a_dividend(method):
    model, hit = MODELS["black-scholes"], gb.Hit(gb.Barrier(upper=115), maturity=1)
    assert_right(
        gb.evaluate(hit, replace(model, cash_dividends={1: 20}), method), gb.evaluate(hit, model).value
    )


@either_method
def test_a_dividend_larger_than_the_price_takes_it_to_zero(method):
    model = replace(MODELS["black-scholes"], cash_dividends={0.5: 80})
    right = norm.cdf((np.log(0.8) - 0.0075) / 0.045**0.5)
    assert_right(gb.evaluate(gb.Hit(gb.Barrier(lower=0, dates=1), maturity=1), model, method), right)


def test_each_asset_has_its_own_schedule():
    both = "--spot 100,50 --vol 20% --correlation 0.3 --lower 90,none --maturity 1 --dates 4 --paths 2e5"
    alone = "hit --spot 100 --vol 20% --lower 90 --maturity 1 --dates 4 --cash-dividends"
    for first in ("3M:4,9M:4", "none"):
        found = answer(f"hit {both} --cash-dividends '{first};6M:20'")
        assert found["value"] == pytest.approx(answer(f"{alone} {first}")["value"], abs=4.5 * found["error"])


@pytest.mark.parametrize(
    "written",
    [
        "2027-03-18:2,2026-09-18:9,2027-09-18:3",
        {"90D": 2, "274D": 3},
        [[90 / 365, 1.5], [90 / 365, 0.5], [274 / 365, 3]],
        [["90D:2", "274D:3"]],
    ],
)
def test_each_way_to_write_cash_dividends(written):
    case = {
        "kind": "hit",
        "spot": 100,
        "vol": 0.2,
        "lower": 90,
        "maturity": 1,
        "valuation_date": "2026-12-18",
    }
    assert gb.read_case(case, cash_dividends=written).model.cash_dividends == (
        ((90 / 365, 2), (274 / 365, 3)),
    )


def test_past_and_zero_dividends_still_allow_the_exact_method():
    model = gb.BlackScholes(spot=100, vol=0.2, cash_dividends={-0.5: 3, 0: 3, 1: 0})
    assert gb.evaluate(gb.Hit(gb.Barrier(lower=90), maturity=1), model).method == "exact"


@pytest.mark.parametrize("name", MODELS)
def test_a_funding_spread_only_discounts(name):
    put = gb.BarrierOption(gb.Barrier(lower=80, dates=4), knock="in", option="put", strike=100, maturity=2)
    method = gb.Auto(grid=gb.FiniteDifferences(nodes=101))
    plain, funded = (
        gb.evaluate(put, replace(MODELS[name], funding_spread=each), method) for each in (0, 0.03)
    )
    assert funded.value == pytest.approx(plain.value * np.exp(-0.06), rel=1e-5)


def test_a_funding_spread_discounts_a_payment_at_the_hit():
    touch = gb.Touch(gb.Barrier(upper=120), knock="in", pay_at="hit", maturity=2)
    funded = gb.BlackScholes(spot=100, vol=0.2, rate=0.01, funding_spread=0.04)
    right = gb.formulas.touch(
        spot=100, vol=0.2, rate=0.05, dividend=0.04, upper=120, maturity=2, knock="in", pay_at="hit"
    )
    assert gb.evaluate(touch, funded).value == pytest.approx(right, abs=1e-12)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--cash-dividends 6M:2%", "not a percentage"),
        ("--cash-dividends 6M:-2", "an amount in cash_dividends must be 0 or more"),
        ("--cash-dividends 2", "pairs such as 6M:7"),
        ("--cash-dividends '6M:1;6M:2'", "cash_dividends has 2 values, but spot has 1"),
        ("--cash-dividends 2027-03-01:1", "valuation_date is missing"),
        ("--cash-dividends 6M:2 --terminal 95", "under cash_dividends"),
        ("--cash-dividends 6M:2 --method exact", "does not take cash_dividends. Use method pde or mc"),
    ],
)
def test_refusals(flags, named):
    done = run(f"hit --spot 100 --vol 0.2 --lower 90 --maturity 1 {flags}")
    assert (done.status, named in done.err) == (2, True), done.err
