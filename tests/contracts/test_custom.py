"""These tests check `Custom`, the contract whose rule the user writes."""

import math
from dataclasses import replace

import numpy as np
import pytest

import gpu_barrier as gb
from fixtures.custom_rule import SNOWBALL_RULE
from fixtures.products import SNOWBALL, market
from fixtures.smiles import heston, local_vol
from gpu_barrier.programs.code import code_of
from tests.engines.agreement import assert_agree
from tests.helpers import assert_within_error, backend_for, pricers, quietly, to_host
from tests.oracles import vanilla


def calls(date, own):
    date.pay(date.xp.maximum(date.prices - date.strike, 0))


def exchange(date, own):
    """Keep state of every kind: a number for each asset, a flag and a count."""
    xp = date.xp
    own.best = xp.maximum(own.best, date.performances)
    own.was_up = own.was_up | xp.all(date.performances > 1.1)
    own.count = xp.where(own.was_up, 0, own.count + 1)
    date.pay(abs(xp.max(own.best) - xp.min(date.performances)) ** 2 + own.count**0.5)
    date.end(own.was_up & (date.time > 0.5))


@pytest.mark.parametrize(
    "model", [market(), local_vol(), heston(cash_dividends={0.5: 2})], ids=lambda each: each.name
)
def test_a_snowball_is_the_built_in_one_path_for_path(model):
    own, built_in = (
        quietly(each, model, gb.MonteCarlo(paths=4096, backend="cpu", steps=240))
        for each in (SNOWBALL_RULE, SNOWBALL)
    )
    assert own.value == pytest.approx(built_in.value, abs=built_in.error / 20)
    assert (own.by_date, own.life) == (
        pytest.approx(built_in.by_date, abs=5e-4),
        pytest.approx(built_in.life, abs=5e-4),
    )


@pytest.mark.parametrize("sampler", ["philox", "sobol"])
def test_payments_on_each_date_with_terms_by_date_and_a_lag(backend_name, sampler):
    strip = gb.Custom(calls, times=[0.5, 1], terms={"strike": [95, 110]}, payment_lag=0.1)
    right = sum(
        vanilla("call", 100, strike, 0.25, time, 0.03, 0.01) for strike, time in ((95, 0.5), (110, 1))
    )
    found = gb.evaluate(strip, market(), gb.MonteCarlo(paths=8192, backend=backend_name, sampler=sampler))
    assert_within_error(found, right * math.exp(-0.003))


def test_a_custom_snowball_has_the_delta_and_vega_of_the_built_in_one():
    found = gb.evaluate(SNOWBALL_RULE, market(), gb.MonteCarlo(paths=2**12, backend="cpu"), greeks=True)
    fixed = gb.evaluate(SNOWBALL, market(), greeks=True)
    assert_agree(found, fixed, ("delta", "vega"), errors=4.5)


@pytest.mark.parametrize("assets", [1, 3])
def test_state_of_every_kind_against_plain_arrays(backend, assets):
    state = {"best": [1.0] * assets, "was_up": False, "count": 0}
    contract = gb.Custom(exchange, dates=4, maturity=1, state=state)
    (record,) = pricers(
        gb.Payoff(lambda paths: paths.survived, dates=4, maturity=1),
        market(assets),
        backend_for("numpy"),
        precision="float64",
    )
    best, was_up, count, live, right = 1, False, 0, True, 0
    for date, performances in enumerate(record.observations(range(64)).prices / 100, 1):
        best, was_up = np.maximum(best, performances), was_up | (performances > 1.1).all(axis=0)
        count = np.where(was_up, 0, count + 1)
        right += (
            live
            * math.exp(-0.03 * date / 4)
            * ((best.max(axis=0) - performances.min(axis=0)) ** 2 + count**0.5)
        )
        live &= ~(was_up & (date > 2))
    (pricer,) = pricers(contract, market(assets), backend, precision="float64")
    assert to_host(pricer.values(range(64)))[-1] == pytest.approx(right, abs=1e-10)


def test_changing_the_terms_does_not_change_the_compiled_code():
    strip = gb.Custom(calls, dates=2, maturity=1, terms={"strike": 100})
    one, other = (
        code_of(pricers(each, market(), backend_for("numpy"))[0].job)
        for each in (strip, replace(strip, terms={"strike": [1, 2]}))
    )
    assert one == other


def branches(date, own):
    if date.is_last and date.xp.min(date.prices) > 100:
        date.pay(1)


def mixes(date, own):
    own.total = date.prices


@pytest.mark.parametrize(
    ("rule", "remedy"),
    [
        (branches, r"line \d+, `if date.is_last and .*For if, use xp.where"),
        (lambda date, own: date.pay(max(own.total, 0)), "xp.maximum"),
        (lambda date, own: date.pay(math.exp(own.total)), "not those of math or numpy"),
        (lambda date, own: date.pay(np.exp(own.total)), "not those of math or numpy"),
        (lambda date, own: date.pay(date.xp.sin(own.total)), "xp has no sin. It has where"),
        (lambda date, own: date.pay(date.prices), "one for each asset. Join them"),
        (lambda date, own: date.end(own.total), "takes a comparison"),
        (lambda date, own: date.pay(date.strike), "Give it in terms"),
        (lambda date, own: date.pay(own.other), "Give its first value in state"),
        (lambda date, own: own.total, "Call date.pay"),
        (mixes, "own.total must stay what it starts as"),
    ],
)
def test_a_rule_that_cannot_be_traced_is_refused_with_a_remedy(rule, remedy):
    with pytest.raises(gb.InputError, match=remedy):
        gb.evaluate(gb.Custom(rule, dates=2, maturity=1, state={"total": 0}), market(2))


@pytest.mark.parametrize(
    ("terms", "named"), [({"strike": [1, 2, 3]}, "one for each of the 2 dates"), ({"time": 1}, "Rename it")]
)
def test_wrong_terms(terms, named):
    with pytest.raises(gb.InputError, match=named):
        gb.evaluate(gb.Custom(calls, dates=2, maturity=1, terms=terms), market())
