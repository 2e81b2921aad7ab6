"""A smoothed rule has the risks of the original, and a rule that cannot be smoothed is bumped instead.

Smoothing replaces each jump in a payoff by a ramp, so that the adjoint pass can differentiate it.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import gpu_barrier as gb
from fixtures.products import market
from gpu_barrier.engines.simulation.risks import engine
from gpu_barrier.programs.ramps import ramp
from tests.engines.test_sensitivities import GREEKS, SIMULATION, assert_agree

MANY = replace(SIMULATION, paths=2**20)


@pytest.fixture
def bumped(monkeypatch):
    """Return a list that collects each request for risks that falls back on bumps."""
    requests, by_bumps = [], engine.by_bumps
    monkeypatch.setattr(engine, "by_bumps", lambda request: requests.append(request) or by_bumps(request))
    return requests


def test_the_ramp_is_of_fourth_order():
    edges = np.linspace(-1, 1, 20_001)
    weights, middles = np.diff(ramp(np, edges)), (edges[1:] + edges[:-1]) / 2
    assert [weights @ middles**power for power in range(4)] == pytest.approx([1, 0, 0, 0], abs=1e-8)


DIGITAL = {"knock": "out", "option": "call", "pays": "cash", "maturity": 1}
HARD = {
    "a day before a call, at its level": gb.Note(
        times=[1 / 365, 0.25, 0.5], start=-0.25, coupon=0.1, call_level=100, knock_in_level=80
    ),
    "three tests at one level": gb.Note(
        maturity=2, dates=4, coupon=0.3, call_level=95, coupon_level=95, memory=True, knock_in_level=95
    ),
    "a strike on the barrier": gb.BarrierOption(gb.Barrier(lower=90, dates=1), strike=90, **DIGITAL),
    "a strike near a continuous barrier": gb.BarrierOption(gb.Barrier(lower=90), strike=95, **DIGITAL),
    "a corridor narrower than the ramps": gb.Touch(
        gb.Barrier(lower=97, upper=103, dates=2), knock="out", maturity=1
    ),
    "a lizard": gb.Note(
        maturity=1,
        dates=3,
        coupon=0.1,
        call_level=110,
        lizard_by_date=[90, 85, None],
        knock_in_level=75,
        knock_in_dates=9,
    ),
}


@pytest.mark.parametrize("name", HARD)
def test_greeks_match_exact_ones_where_smoothing_is_hard(name, bumped):
    found, exact = (gb.evaluate(HARD[name], market(), each, greeks=True) for each in (MANY, gb.Exact()))
    for greek in GREEKS:
        assert abs(getattr(found, greek) - getattr(exact, greek)) < 5 * getattr(found, f"{greek}_error"), (
            greek
        )
    # A zero must fail. The exception is the narrow corridor's delta, which is nearly zero by symmetry.
    noisy = [greek for greek in GREEKS if 5 * getattr(found, f"{greek}_error") > abs(getattr(exact, greek))]
    assert noisy == (["delta"] if "corridor" in name else [])
    assert (found.vega_error < 0.02 * abs(exact.vega), bumped) == (True, [])


def test_a_geometric_basket_has_the_risks_of_one_equivalent_asset(bumped):
    """The asset's vol is that of the mean log price, and its yield makes up the rest of the convexity."""
    note = gb.Note(
        maturity=1,
        dates=4,
        coupon=0.1,
        call_level=gb.Relative(1),
        knock_in_level=gb.Relative(0.85),
        knock_in_dates=12,
    )
    variance = 0.09 * (1 + 0.2) / 2
    alone = gb.evaluate(
        note, gb.BlackScholes(spot=100, vol=variance**0.5, dividend=(0.09 - variance) / 2), sensitivities=True
    )
    both = gb.BlackScholes(spot=[100, 100], vol=0.3, correlation=0.2)
    found = gb.evaluate(replace(note, basket="geometric"), both, MANY, sensitivities=True)
    in_correlation = 0.045 * (alone.vega / (2 * variance**0.5) - alone.dividend_risk / 2)
    assert found.delta == pytest.approx([alone.delta / 2] * 2, abs=5 * max(found.delta_error))
    assert found.gamma == pytest.approx(
        [alone.gamma / 4 - alone.delta / 400] * 2, abs=5 * max(found.gamma_error)
    )
    assert found.correlation_risk[0][1] == pytest.approx(
        in_correlation, abs=5 * found.correlation_risk_error[0][1]
    )
    assert 5 * max(found.delta_error) < 0.1 * abs(alone.delta / 2)
    assert 5 * max(found.gamma_error) < 0.5 * abs(alone.gamma / 4)
    assert 5 * found.correlation_risk_error[0][1] < 0.1 * abs(in_correlation)
    assert bumped == []


def with_a_flag(date, own):
    own.was_up = own.was_up | (date.prices >= 110)
    date.pay(date.xp.where(own.was_up, 1, 0) if date.is_last else 0)


def with_a_count(date, own):
    own.count = date.xp.where(date.prices >= 110, own.count + 1, own.count)
    date.pay(date.xp.where(own.count >= 1, 1, 0) if date.is_last else 0)


def with_a_floor(date, own):
    own.count = own.count + date.xp.maximum(date.prices - 110, 0)
    date.pay(date.xp.where(own.count > 0, 1, 0) if date.is_last else 0)


def with_a_square(date, own):
    own.count = date.xp.where(date.prices >= 110, 1, own.count)
    date.pay(own.count * own.count if date.is_last else 0)


@pytest.mark.parametrize("rule", [with_a_flag, with_a_count, with_a_floor, with_a_square])
def test_a_one_touch_has_the_same_risks_however_its_rule_is_written(rule, bumped):
    contract = gb.Custom(rule, dates=4, maturity=1, state={"was_up": False, "count": 0})
    exact = gb.evaluate(
        gb.Touch(gb.Barrier(upper=110, dates=4), knock="in", maturity=1), market(), sensitivities=True
    )
    assert_agree(
        gb.evaluate(contract, market(), SIMULATION, sensitivities=True),
        exact,
        ("delta", "vega", "rho", "dividend_risk"),
    )
    assert len(bumped) == (rule is not with_a_flag)


def test_a_digital_on_a_spread_is_smoothed_though_a_common_rise_leaves_it_unchanged(bumped):
    """Whether one asset ends above the other is the digital of Margrabe's option."""

    def rule(date, own):
        date.pay(date.xp.where(date.xp.sum(own.signs * date.prices) > 0, 1, 0))

    model = gb.BlackScholes(spot=[100, 100], vol=0.2, correlation=0.5)
    found = gb.evaluate(
        gb.Custom(rule, dates=1, maturity=1, state={"signs": [1, -1]}), model, SIMULATION, greeks=True
    )
    right = norm.pdf(0) / 20
    assert found.delta == pytest.approx([right, -right], abs=5 * max(found.delta_error))
    assert (max(found.delta_error) < 0.02 * right, bumped) == (True, [])


def assert_bumped_and_right(contract, same, bumped):
    found = gb.evaluate(contract, market(), SIMULATION, sensitivities=True)
    assert_agree(found, gb.evaluate(same, market(), sensitivities=True), ("delta", "vega", "dividend_risk"))
    assert len(bumped) == 1


def test_a_payoff_is_bumped(bumped):
    own = gb.Payoff(lambda paths: paths.xp.maximum(paths.final[0] - 100, 0.0), dates=1, maturity=1)
    assert_bumped_and_right(own, gb.Vanilla(option="call", strike=100, maturity=1), bumped)


def test_an_issuers_call_is_bumped(bumped):
    note = gb.Note(maturity=1, dates=2, coupon=0.08, coupon_level=0, call_level="issuer", knock_in_level=90)
    assert_bumped_and_right(note, note, bumped)
