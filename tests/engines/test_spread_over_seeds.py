"""These tests compare each kind of simulated error with the real spread of answers about the exact one.

A test that only asks for an answer to lie within its error passes however large that error is. These fail for
an error that is too large, as well as for one that is too small.
"""

import numpy as np
import pytest

import gpu_barrier as gb
from fixtures.products import market
from tests.engines.agreement import GREEKS, numbers
from tests.engines.selection import cases
from tests.engines.test_simulation import assert_standard_normal

NOTE = gb.Note(
    maturity=1, dates=4, coupon=0.08, call_level=100, coupon_level=95, knock_in_level=80, knock_in_dates=12
)
HIT = gb.Hit(gb.Barrier(lower=50, dates=4), maturity=1)

OVERSTATED = {"rho_by_expiry": 1.4}
"""The factor by which a field's error may exceed its spread.

A risk's error allows for bias as well as noise. The error of the small risk to the first pillar of the rate
curve is about 1.3 times its spread.
"""


def assert_errors_match_the_spread(answer, fields, seeds, **settings):
    """Assert this of every entry of each field. `answer` takes a method, and returns a result."""
    right = answer(gb.Exact())
    results = [
        answer(gb.MonteCarlo(**{"paths": 4096} | settings, seed=seed, backend="cpu", threads=1))
        for seed in range(seeds)
    ]
    for field in fields:
        gaps = np.array([numbers(each, field) - numbers(right, field) for each in results])
        errors = np.array([numbers(each, f"{field}_error") for each in results])
        for scores in (gaps / np.sqrt(np.mean(errors**2, axis=0))).reshape(seeds, -1).T:
            assert_standard_normal(scores, OVERSTATED.get(field, 1))


def test_the_errors_of_a_notes_reports():
    fields = ("by_date", "cash_flows", "knock_in", "loss", "life")
    assert_errors_match_the_spread(lambda method: gb.evaluate(NOTE, market(), method), fields, seeds=200)


def test_the_errors_of_a_passage_by_date():
    passage = gb.Passage(gb.Barrier(lower=90, dates=3), maturity=1)
    assert_errors_match_the_spread(lambda method: gb.evaluate(passage, market(), method), ["by_date"], 200)


def test_the_error_of_an_implied_vol():
    put = gb.Vanilla(option="put", strike=95, maturity=1)
    assert_errors_match_the_spread(lambda method: gb.evaluate(put, market(), method), ["implied_vol"], 200)


@pytest.mark.parametrize("seeds", cases([40, 150], quick=[40]))
def test_the_errors_of_greeks_and_sensitivities(seeds):
    put = gb.BarrierOption(gb.Barrier(lower=75, dates=4), knock="in", option="put", strike=100, maturity=1)
    model = gb.BlackScholes(
        spot=100, vol=gb.Curve([0.5, 1], [0.2, 0.25]), rate=gb.Curve([0.5, 1], [0.02, 0.03]), dividend=0.01
    )
    assert_errors_match_the_spread(
        lambda method: gb.evaluate(put, model, method, sensitivities=True),
        (*GREEKS, "vega_by_expiry", "rho_by_expiry", "dividend_risk"),
        seeds,
        paths=8192,
    )


def test_the_error_of_a_solved_coupon():
    assert_errors_match_the_spread(
        lambda method: gb.solve(NOTE, market(), "coupon", method=method), ["solution"], seeds=80
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize(("target", "sampler"), [(0.2, "philox"), (1e-9, "importance")])
def test_the_error_of_a_solved_level(target, sampler):
    """In the tail the probability is so convex in the level that the error needs a very local derivative."""
    model = gb.BlackScholes(spot=100, vol=0.2, rate=0.03)
    assert_errors_match_the_spread(
        lambda method: gb.solve(HIT, model, "lower", target, method),
        ["solution"],
        seeds=100,
        paths=8192,
        sampler=sampler,
    )
