"""These tests check each method's `error` and `bias` against the exact engine, on random cases.

A case's number fixes its contract, model and method. No case is left out unless a method refuses it.
"""

import numpy as np
import pytest

import gpu_barrier as gb
from gpu_barrier.answers.choosing import first_choice
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.core.errors import UnsupportedError
from tests.engines.agreement import GREEKS
from tests.engines.selection import cases
from tests.helpers import quietly

BATCHES = [(0, 6), (6, 16), *((first, first + 16) for first in range(16, 400, 16))]
"""The ranges of case numbers that run as one test."""


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def draw_model(random):
    """Return a random model that has exact prices, and its approximate lognormal vol."""
    vol, rate, dividend = random.uniform([0.08, -0.02, 0], [0.5, 0.08, 0.05])
    return pick(
        random,
        gb.BlackScholes(spot=100, vol=vol, rate=rate, dividend=dividend),
        gb.BlackScholes(
            spot=100, vol=gb.Curve([0.4, 2], [vol, 1.3 * vol]), rate=gb.Curve([0.7, 2], [rate, 0.04])
        ),
        gb.Bachelier(spot=100, vol=100 * vol, rate=rate, drift=100 * (rate - dividend)),
        gb.Displaced(spot=100, vol=vol / 1.5, shift=50, rate=rate, dividend=rate),
    ), vol


def draw_contract(random, vol, continuous):
    """Return a random contract whose levels lie 0.05 to 4 standard deviations from the spot."""
    maturity = random.uniform(0.1, 3)
    below, above = 100 * np.exp(vol * np.sqrt(maturity) * random.uniform(0.22, 2, 2) ** 2 * [-1, 1])
    strike, dates = 100 * np.exp(vol * np.sqrt(maturity) * random.uniform(-1, 1)), int(random.integers(1, 9))
    levels = pick(random, {"lower": below}, {"upper": above}, {"lower": below, "upper": above})
    periods = pick(random, {}, {"dates": 2 * dates, "monitoring": "continuous"})
    barrier = gb.Barrier(**levels, **(periods if continuous else {"dates": dates}))
    knock, option = pick(random, "in", "out"), pick(random, "call", "put")
    terms = {"maturity": maturity}
    pays = pick(random, {}, {"rebate": 3}, {"pays": "cash"})
    phoenix = pick(random, {}, {"coupon_level": 85, "memory": True})
    monitored = "continuous" if continuous else 2 * dates
    return pick(
        random,
        gb.Hit(barrier, **terms),
        gb.Hit(barrier, terminal=strike, **terms),
        gb.BarrierOption(barrier, knock=knock, option=option, strike=strike, **pays, **terms),
        gb.BarrierOption(barrier, knock=knock, option=option, strike=strike, **terms),
        gb.Touch(barrier, knock="in", pay_at="hit", pays=pick(random, "cash", "asset"), **terms),
        gb.Touch(barrier, knock=knock, **terms),
        gb.Range(barrier, **terms),
        gb.Lookback(
            option=option, strike=pick(random, None, strike), dates=None if continuous else dates, **terms
        ),
        gb.Note(
            dates=min(dates, 4),
            coupon=0.1,
            call_level=102,
            knock_in_level=below,
            knock_in_dates=monitored,
            **phoenix,
            **terms,
        ),
    )


def draw_case(kind, number):
    """Return a case's contract, model and method, and whether to ask for Greeks."""
    random = np.random.default_rng([list(KINDS).index(kind), number])
    model, vol = draw_model(random)
    continuous = kind == "pde" or (kind != "mvn" and random.random() < 0.5)
    contract = draw_contract(random, vol, continuous)
    if kind in ("pde", "any pde"):
        while not first_choice(resolve(contract, model), model, gb.FiniteDifferences()):
            contract = draw_contract(random, vol, continuous)
        return contract, model, gb.FiniteDifferences(nodes=pick(random, 101, 201)), random.random() < 0.2
    if kind == "mvn":
        return contract, model, gb.MultivariateNormal(seed=number), False
    settings = {
        "sampler": pick(random, "philox", "antithetic", "sobol"),
        "precision": pick(random, "float32", "float64"),
    }
    if continuous and kind == "mc":
        settings |= pick(
            random, {}, {}, {"correction": "bgk"}, {"correction": "bgk", "steps": 16}, {"steps": 8}
        )
    paths = 2**13 if kind == "greeks" else 2**16
    return (
        contract,
        model,
        gb.MonteCarlo(paths=paths, seed=number, backend="cpu", threads=1, **settings),
        kind == "greeks",
    )


KINDS = {"mc": 5.5, "greeks": 5.5, "mvn": 6.5, "pde": 1, "any pde": 1}
"""The number of its own errors by which an answer may be off, for each kind of case.

An error from 16 scrambles or randomisations has Student's tails, so a right answer exceeds 5.5 errors once in
16,000 times, and 6.5 once in 100,000. A grid's error is meant as a bound.
"""


def misses(kind, number):
    """Describe each figure of a case that lies outside its allowance, or return None for a refusal."""
    contract, model, method, greeks = draw_case(kind, number)
    try:
        found, right = (quietly(contract, model, each, greeks=greeks) for each in (method, gb.Exact()))
    except UnsupportedError:
        return None
    allowed = {"value": KINDS[kind] * found.error + (found.bias or 0) + right.error}
    for greek in GREEKS * greeks:
        allowed[greek] = KINDS[kind] * getattr(found, f"{greek}_error") + getattr(right, f"{greek}_error")
    return [
        f"{kind} {number}: {name} is {getattr(found, name)!r}, not {getattr(right, name)!r} within "
        f"{within:.2g}"
        for name, within in allowed.items()
        if not abs(getattr(found, name) - getattr(right, name)) <= within
    ]


@pytest.mark.parametrize(("first", "stop"), cases(BATCHES, quick=BATCHES[:1]))
@pytest.mark.parametrize("kind", KINDS)
def test_each_error_covers_the_truth(kind, first, stop):
    answered = [found for number in range(first, stop) if (found := misses(kind, number)) is not None]
    assert len(answered) >= (stop - first) / 4
    assert [miss for found in answered for miss in found] == []
