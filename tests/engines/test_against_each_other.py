"""These tests compare simulation and the approximations with the exact method, contract by contract.

Many other tests share the tables of models, barriers and contracts.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import gpu_barrier as gb
from tests.engines.selection import cases
from tests.helpers import assert_within_error, quietly

CURVES = {
    "vol": gb.Curve([0.3, 1], [0.2, 0.3]),
    "rate": gb.Curve([0.6, 1], [-0.01, 0.04]),
    "dividend": gb.Curve([0.2, 1], [0.05, 0.02]),
}
MODELS = {
    "black-scholes": gb.BlackScholes(spot=100, vol=0.3, rate=0.08, dividend=0.03),
    "bachelier": gb.Bachelier(spot=100, vol=28, rate=0.05, drift=4),
    "displaced": gb.Displaced(spot=100, vol=0.2, shift=50, rate=0.04, dividend=0.04),
    "growing shift": gb.Displaced(spot=100, vol=0.2, shift=50, rate=0.08),
    "curves": gb.BlackScholes(spot=100, **CURVES),
}
BARRIERS = {
    "dates": gb.Barrier(lower=88, dates=7),
    "levels by date": gb.Barrier(upper_by_date=[None, 125, 115], lower=70, times=[0.1, 0.55, 0.8]),
    "continuous": gb.Barrier(upper=120),
    "corridor": gb.Barrier(lower=80, upper=125, dates=3, monitoring="continuous"),
    "periods": gb.Barrier(lower_by_date=[80, None, 95], dates=3, monitoring="continuous"),
}


def on_barrier(barrier):
    """Return one contract of each kind on this barrier, by name."""
    return {
        "hit": gb.Hit(barrier, maturity=1),
        "pinned": gb.Hit(barrier, maturity=1, terminal=104),
        "out": gb.BarrierOption(barrier, knock="out", option="call", strike=95, rebate=4, maturity=1),
        "in": gb.BarrierOption(barrier, knock="in", option="put", strike=105, rebate=4, maturity=1),
        "digital": gb.BarrierOption(
            barrier,
            knock="out",
            option="put",
            strike=105,
            pays="asset",
            rebate=9,
            rebate_at="maturity",
            maturity=1,
        ),
        "asset at hit": gb.Touch(barrier, knock="in", pays="asset", pay_at="hit", maturity=1),
        "range": gb.Range(barrier, cash=5, maturity=1),
    }


CONTRACTS = {
    f"{name}, {monitoring}": each
    for monitoring, barrier in BARRIERS.items()
    for name, each in on_barrier(barrier).items()
} | {
    "binary": gb.Binary(
        times=[0.3, 0.5, 1], levels=[110, 90, 100], sides=["below", "above", "above"], pays="asset"
    ),
    "first exercise": gb.FirstExercise(gb.Barrier(times=[0.4, 1], upper_by_date=[105, 115]), strike=20),
    "floating lookback, dates": gb.Lookback(option="call", dates=6, maturity=1),
    "floating lookback, continuous": gb.Lookback(option="put", extreme=107, maturity=1),
    "hindsight, dates": gb.Lookback(option="call", strike=110, times=[0.2, 0.3, 0.9], maturity=1),
    "hindsight, continuous": gb.Lookback(option="put", strike=103, maturity=1),
}


def has_exact(contract, model):
    """Return whether the exact method can value a contract under a model, given their names."""
    if "lookback" in contract or "hindsight" in contract:
        return model != "growing shift" and (model != "curves" or "dates" in contract)
    return (
        model != "growing shift"
        or "range" in contract
        or not contract.endswith(("continuous", "corridor", "periods"))
    )


@pytest.mark.parametrize(
    ("contract", "model"),
    [(contract, model) for contract in CONTRACTS for model in MODELS if has_exact(contract, model)],
)
def test_simulation_on_the_cpu(contract, model):
    contract, model = CONTRACTS[contract], MODELS[model]
    simulated = quietly(contract, model, gb.MonteCarlo(paths=200_000, backend="cpu"))
    assert_within_error(simulated, gb.evaluate(contract, model, gb.Exact()).value)
    assert (simulated.bias or 0) < 1.5 * simulated.error


@pytest.mark.cuda
@pytest.mark.parametrize(
    ("contract", "model"),
    [
        *cases(
            [(name, "black-scholes") for name in CONTRACTS if name.endswith(("dates", "corridor"))],
            quick=product(["hit, dates", "out, dates", "in, corridor", "range, dates"], ["black-scholes"]),
        ),
        ("floating lookback, continuous", "bachelier"),
        ("pinned, periods", "curves"),
        ("first exercise", "growing shift"),
        ("binary", "bachelier"),
    ],
)
def test_simulation_on_cuda_walks_the_same_paths(contract, model):
    contract, model = CONTRACTS[contract], MODELS[model]
    method = gb.MonteCarlo(paths=5001, steps=8)
    cuda, cpu = (quietly(contract, model, replace(method, backend=backend)) for backend in ("cuda", "cpu"))
    assert_within_error(cuda, gb.evaluate(contract, model, gb.Exact()).value)
    assert abs(cuda.value - cpu.value) < 0.1 * cpu.error


@pytest.mark.parametrize("barrier", BARRIERS.values(), ids=BARRIERS)
@pytest.mark.parametrize("terminal", [None, 104])
def test_a_simulated_first_passage_matches_the_exact_one_on_each_date(barrier, terminal):
    passage = gb.Passage(barrier, maturity=1, terminal=terminal)
    exact, simulated = (
        gb.evaluate(passage, MODELS["curves"], method)
        for method in (gb.Exact(), gb.MonteCarlo(backend="cpu", paths=300_000))
    )
    assert simulated.times == exact.times
    for field in ("by_date", "conditional"):
        gaps = np.subtract(getattr(simulated, field), getattr(exact, field))
        assert (np.abs(gaps) < 4.5 * np.array(getattr(simulated, f"{field}_error"))).all()


@pytest.mark.parametrize(
    ("contract", "model"),
    cases(
        product(
            [
                name
                for name in CONTRACTS
                if name.endswith(("by date", "binary", "exercise")) and "range" not in name
            ],
            ["curves", "growing shift"],
        ),
        quick=[
            ("pinned, levels by date", "curves"),
            ("out, levels by date", "growing shift"),
            ("binary", "curves"),
            ("first exercise", "growing shift"),
        ],
    ),
)
def test_the_multivariate_normal_method_is_repeatable_and_matches_the_exact_one(contract, model):
    contract, model = CONTRACTS[contract], MODELS[model]
    found = gb.evaluate(contract, model, gb.MultivariateNormal())
    assert found == gb.evaluate(contract, model, gb.MultivariateNormal())
    assert found.value == pytest.approx(gb.evaluate(contract, model).value, abs=8 * found.error + 1e-9)
    assert found.error < 1e-3


SHIFTED = ["hit", "pinned", "out", "in", "asset at hit"]


@pytest.mark.parametrize(
    ("name", "model"),
    [
        *product(SHIFTED, [model for model in MODELS if model != "growing shift"]),
        *cases(product(SHIFTED, ["growing shift"]), quick=[("out", "growing shift")]),
    ],
)
def test_the_shifts_remove_most_of_the_gap_to_continuous_monitoring(model, name):
    on_dates, continuously = (
        on_barrier(gb.Barrier(lower=75, upper=135, dates=dates))[name] for dates in (40, None)
    )
    exact = gb.evaluate(on_dates, MODELS[model], gb.Exact())
    if model == "growing shift":
        continuous = quietly(continuously, MODELS[model], gb.MonteCarlo(backend="cpu", paths=100_000)).value
    else:
        continuous = gb.evaluate(continuously, MODELS[model]).value
    for method in (gb.BGK(), gb.Overshoot()):
        shifted = gb.evaluate(on_dates, MODELS[model], method)
        assert shifted.error is None
        assert abs(shifted.value - exact.value) < 0.2 * abs(continuous - exact.value), method.name


def test_bgk_for_a_pinned_path_matches_equation_4_of_zou():
    level = 90 * np.exp(-0.5825971579390108 * 0.31 * np.sqrt(1 / 12 / 21))
    right = np.exp(-2 * 12 / 0.31**2 * np.log(level / 100) * np.log(level / 95))
    knock_in = gb.Hit(gb.Barrier(lower=90, dates=21), maturity=1 / 12, terminal=95)
    assert gb.evaluate(knock_in, gb.BlackScholes(spot=100, vol=0.31), gb.BGK()).value == pytest.approx(
        right, abs=1e-14
    )


def test_the_overshoot_correction_holds_on_the_barrier_where_bgk_warns():
    hit, model = gb.Hit(gb.Barrier(lower=0, dates=252), maturity=1), gb.Bachelier(spot=0, vol=1)
    exact = gb.evaluate(hit, model).value
    assert gb.evaluate(hit, model, gb.Overshoot()).value == pytest.approx(exact, abs=1e-5)
    with pytest.warns(gb.BarrierWarning, match="rough"):
        assert abs(gb.evaluate(hit, model, gb.BGK()).value - exact) > 5e-3


@pytest.mark.parametrize("model", ["black-scholes", "bachelier"])
@pytest.mark.parametrize(
    "terms", [{"option": "put"}, {"option": "put", "strike": 90}, {"option": "call", "extreme": 80}]
)
def test_bgk_removes_most_of_a_lookbacks_gap_to_continuous_monitoring(model, terms):
    on_dates = gb.Lookback(dates=100, maturity=1, **terms)
    exact, continuous = (
        gb.evaluate(each, MODELS[model]).value for each in (on_dates, replace(on_dates, dates=None))
    )
    assert abs(gb.evaluate(on_dates, MODELS[model], gb.BGK()).value - exact) < 0.1 * (continuous - exact)
