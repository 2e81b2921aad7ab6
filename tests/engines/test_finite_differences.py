"""These tests check finite differences on one, two and three assets."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import gpu_barrier as gb
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.engines.pde.forward.grids import refinements
from gpu_barrier.engines.pde.forward.schemes import SCHEMES
from tests import oracles
from tests.engines.markets import CORRIDOR, CPU, PERCENT, QUADRANT, THREE, jaeckel, wedge
from tests.engines.selection import cases
from tests.engines.test_against_each_other import CONTRACTS, MODELS
from tests.helpers import assert_within_error, quietly, run


@pytest.mark.parametrize(
    ("correlation", "scheme"),
    cases(
        product([-0.7, 0, 0.5, 0.9], SCHEMES),
        quick=[*product([0.5], SCHEMES), (-0.7, "adi"), (0.9, "explicit")],
    ),
)
def test_finite_differences_against_iyengars_series(correlation, scheme):
    model, right = wedge(correlation)
    result = quietly(
        QUADRANT, model, gb.FiniteDifferences(scheme=scheme, nodes=None if scheme == "adi" else 41)
    )
    assert abs(result.value - right) < min(result.error, 2e-5 if scheme == "adi" else 1e-3)


def march(scheme, nodes, steps):
    """Return the corridor's survival probability on a single grid, with no extrapolation."""
    model, method = jaeckel(0.5), gb.FiniteDifferences(scheme=scheme, nodes=nodes, steps=steps)
    schedule = resolve(CORRIDOR, model).claim.schedule
    grid = refinements(schedule, model, method, schedule.times, tilted=False)[-1]
    return grid.box.march(grid.intervals, SCHEMES[scheme])[0][-1]


def order(values):
    """Return the order of convergence of three values, each from half the spacing of the one before."""
    return np.log2((values[1] - values[0]) / (values[2] - values[1]))


@pytest.mark.parametrize(
    ("scheme", "in_time"), [("explicit", 1), ("predictor-corrector", 2), ("crank-nicolson", 2), ("adi", 2)]
)
@pytest.mark.exhaustive
def test_each_schemes_order_of_convergence(scheme, in_time):
    assert order([march(scheme, 13, steps) for steps in (200, 400, 800)]) == pytest.approx(in_time, abs=0.15)
    steps = 2400 if SCHEMES[scheme].is_explicit else 100
    assert order([march(scheme, nodes, steps) for nodes in (17, 33, 65)]) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(
    ("name", "model"),
    cases(
        product(
            [
                f"{name}, {barrier}"
                for name in ("hit", "out", "in", "digital")
                for barrier in ("continuous", "corridor")
            ],
            ["black-scholes", "bachelier", "curves"],
        ),
        quick=[
            ("hit, corridor", "curves"),
            ("out, continuous", "bachelier"),
            ("in, corridor", "black-scholes"),
            ("digital, continuous", "curves"),
        ],
    ),
)
def test_finite_differences_on_one_asset(name, model):
    grid, exact = (
        gb.evaluate(CONTRACTS[name], MODELS[model], method) for method in (gb.FiniteDifferences(), gb.Exact())
    )
    assert abs(grid.value - exact.value) < grid.error < 1e-4 * max(1, exact.value)


def test_finite_differences_on_three_assets():
    passage = gb.Passage(
        gb.Barrier(lower=PERCENT[70], upper=PERCENT[140], dates=2, monitoring="continuous"), maturity=1
    )
    singles = [
        np.cumsum(gb.evaluate(passage, gb.BlackScholes(spot=1, vol=vol, rate=0.03)).by_date)
        for vol in THREE.vol
    ]
    apart = gb.evaluate(passage, replace(THREE, correlation=0), gb.FiniteDifferences(nodes=49))
    assert np.cumsum(apart.by_date) == pytest.approx(
        1 - np.prod(1 - np.array(singles), axis=0), abs=apart.error
    )
    together = gb.evaluate(passage, THREE, gb.FiniteDifferences(nodes=49))
    assert_within_error(gb.evaluate(passage, THREE, CPU), together.value)


def test_an_outside_barrier_of_haug_1998_page_81():
    """With no correlation, the price is a vanilla's times the probability of no hit.

    Haug prints 2.615, which his rough bivariate normal puts off by up to 0.007.
    """
    option = gb.BarrierOption(
        gb.Barrier(lower=[None, 95]), knock="out", option="call", strike=100, basket="first", maturity=0.5
    )
    model = gb.BlackScholes(spot=[100, 100], vol=0.2, rate=0.08, correlation=0)
    right = oracles.vanilla("call", 100, 100, 0.2, 0.5, 0.08) * (
        1 - gb.formulas.hit_probability(spot=100, vol=0.2, maturity=0.5, lower=95, drift=0.08)
    )
    assert right == pytest.approx(2.615, abs=0.007)
    grid = gb.evaluate(option, model)
    assert (grid.method, grid.value) == ("pde", pytest.approx(right, abs=grid.error))
    assert_within_error(gb.evaluate(option, model, CPU), right)
    for copula in (gb.Copula(), gb.ShiftedCopula()):
        assert gb.evaluate(option, model, copula).value == pytest.approx(right, abs=1e-3)


@pytest.mark.parametrize(
    ("basket", "pays", "knock"),
    cases(
        [
            (*terms, knock)
            for terms in [("worst", "difference"), ("harmonic", "cash"), ("best", "asset")]
            for knock in ("in", "out")
        ],
        quick=[("worst", "difference", "in"), ("harmonic", "cash", "out"), ("best", "asset", "out")],
    ),
)
def test_basket_options_by_finite_differences_and_by_simulation(basket, pays, knock):
    option = gb.BarrierOption(
        gb.Barrier(lower=PERCENT[80]),
        knock=knock,
        option="call",
        strike=PERCENT[100],
        basket=basket,
        pays=pays,
        rebate=0.5,
        maturity=1,
    )
    assert_within_error(
        gb.evaluate(option, jaeckel(0.5), CPU),
        gb.evaluate(option, jaeckel(0.5), gb.FiniteDifferences(nodes=81)).value,
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--nodes 9999", ["nodes", "GB"]),
        ("--scheme explicit --steps 10", ["stable", "steps"]),
        ("--vol 1e-5 --rate 5% --lower none --upper 105%", ["little volatility", "mc"]),
        ("--dates 5", ["continuous", "mc"]),
        ("--correlation -0.8", ["smallest eigenvalue is -0.6"]),
        ("--correlation '1,0.5,0;0.4,1,0;0,0,1'", ["symmetric"]),
        ("--vol 0.2,0.3", ["vol has 2 values"]),
    ],
)
def test_refusals(flags, words):
    done = run(f"hit --spot 1,1,1 --vol 0.2 --correlation 0.5 --lower 80% --maturity 1 --method pde {flags}")
    assert done.status == 2
    assert all(word in done.err for word in words), done.err
