"""These tests check importance sampling, and when method auto turns to it.

The right answers are exact values, grids and an independent estimator.
"""

from dataclasses import replace

import numpy as np
import pytest

import gpu_barrier as gb
from fixtures.smiles import heston, local_vol
from fixtures.union_estimator import rare_hit
from tests.engines.agreement import GREEKS, assert_clear_of_zero
from tests.engines.selection import cases
from tests.helpers import answer, assert_within_error, quietly, run

MODEL = gb.BlackScholes(spot=100, vol=0.2, rate=0.03)
TILTED = gb.MonteCarlo(sampler="importance", paths=2**16, backend="cpu")
STEEP = gb.BlackScholes(spot=100, vol=0.02, rate=0.15)
THREE_DATES = {"times": [0.01, 0.2, 1], "lower_by_date": [88.7, 58.5, 30.4]}
"""Three levels that are about equally likely to be hit, no two of which the same change of drift serves."""


def hit(maturity=1, hit_side=None, **barrier):
    return gb.Hit(gb.Barrier(**barrier), maturity=maturity, hit_side=hit_side)


def touch(**terms):
    return gb.Touch(gb.Barrier(lower=30), knock="in", maturity=1, **terms)


ON_ONE_ASSET = {
    "dates": (hit(lower=22, dates=52), MODEL),
    "one date": (hit(lower=22, dates=1), MODEL),
    "continuous": (hit(lower=22), MODEL),
    "both sides": (hit(lower=30, upper=345), MODEL),
    "past float32": (hit(upper=2800), MODEL),
    "not rare": (hit(lower=90, dates=12), MODEL),
    "levels by date": (hit(**THREE_DATES), MODEL),
    "levels by period": (hit(**THREE_DATES, monitoring="continuous"), MODEL),
    "at once or never": (hit(10, lower=97), STEEP),
    "a far target and a near stop": (hit(lower=98, upper=300, hit_side="upper"), MODEL),
    "a far stop and a near target": (hit(lower=22, upper=102, hit_side="lower"), MODEL),
    "cash at the hit": (touch(pay_at="hit", cash=100), MODEL),
    "the asset at the hit": (touch(pay_at="hit", pays="asset"), MODEL),
    "the asset at maturity": (touch(pays="asset"), MODEL),
    "a knock-in": (
        gb.BarrierOption(gb.Barrier(lower=30, dates=9), knock="in", option="put", strike=40, maturity=1),
        MODEL,
    ),
    "normal, with a curve": (
        hit(upper=200, dates=5),
        gb.Bachelier(spot=100, vol=gb.Curve([0.5, 1], [10, 16])),
    ),
}


def assert_honest(contract, model, right, right_error=0.0, seeds=100, **settings):
    """Assert that values over many seeds centre on `right`, and spread as widely as their errors say.

    Return the relative error that a million paths would have. `right_error` is the standard error of `right`.
    The bounds on the spread are 3.5 of its own standard errors.
    """
    results = [
        quietly(contract, model, replace(TILTED, paths=2**13, seed=seed, **settings)) for seed in range(seeds)
    ]
    values, errors = np.array([(each.value, each.error) for each in results]).T
    assert values.std(ddof=1) / np.sqrt((errors**2).mean()) == pytest.approx(1, abs=2.5 / np.sqrt(seeds))
    bias = np.mean([each.bias or 0 for each in results])
    assert abs(values.mean() - right) < 4.5 * np.hypot(errors.mean() / np.sqrt(seeds), right_error) + bias
    return errors.mean() / right * np.sqrt(2**13 / 1e6)


@pytest.mark.parametrize("name", ON_ONE_ASSET)
def test_one_asset_on_one_seed(name):
    contract, model = ON_ONE_ASSET[name]
    found, right = quietly(contract, model, TILTED), gb.evaluate(contract, model).value
    assert_within_error(found, right)
    assert found.error < 0.02 * right


@pytest.mark.parametrize("name", cases(ON_ONE_ASSET, quick=["dates", "levels by date"]))
def test_one_asset_over_many_seeds(name):
    contract, model = ON_ONE_ASSET[name]
    assert assert_honest(contract, model, gb.evaluate(contract, model).value) < 0.005


@pytest.mark.parametrize(("assets", "correlation"), cases([(3, 0.5), (3, -0.4), (10, 0.8)], quick=[(3, 0.5)]))
def test_assets_that_are_about_as_likely_to_hit(assets, correlation):
    model = gb.BlackScholes(
        spot=[100] * assets, vol=np.linspace(0.2, 0.205, assets).tolist(), correlation=correlation
    )
    assert assert_honest(hit(lower=25, dates=12), model, *rare_hit(model, 25, 12, 40_000)) < 0.005


@pytest.mark.parametrize("correlation", [0, 1])
def test_continuous_barriers_on_independent_assets_and_on_equal_ones(correlation):
    one = gb.evaluate(hit(lower=25), MODEL).value
    found = quietly(hit(lower=25), replace(MODEL, spot=[100] * 3, correlation=correlation), TILTED)
    assert_within_error(found, one if correlation else 3 * one)
    assert found.error < 0.01 * found.value
    assert found.bias < 0.1 * found.value if correlation else found.bias is None


@pytest.mark.parametrize("side", [None, "upper"])
def test_each_date_of_a_passage_is_within_its_error(side):
    passage = gb.Passage(
        gb.Barrier(lower=85 if side else None, upper=350, dates=12), maturity=1, hit_side=side
    )
    found, right = (gb.evaluate(passage, MODEL, each) for each in (TILTED, gb.Exact()))
    for name in ("by_date", "conditional"):
        errors = np.array(getattr(found, f"{name}_error"))
        assert (np.abs(np.subtract(getattr(found, name), getattr(right, name))) < 5 * errors).all()
        assert errors.max() < 0.03 * max(getattr(right, name))
    assert found.survival == pytest.approx(right.survival, abs=0.01 if side else 1e-10)


@pytest.mark.parametrize(
    "barrier", [{"upper": 450}, pytest.param({"lower": 15, "dates": 12}, marks=pytest.mark.exhaustive)]
)
def test_a_local_vol_that_is_a_displaced_diffusion(barrier):
    model = gb.LocalVol(spot=100, vol=lambda time, prices: 0.2 * (prices + 30) / prices)
    found, right = (
        gb.evaluate(hit(**barrier), model, TILTED),
        gb.evaluate(hit(**barrier), gb.Displaced(spot=100, vol=0.2, shift=30)),
    )
    assert_within_error(found, right.value)
    assert found.error < 0.02 * right.value < 1e-8


@pytest.mark.parametrize(
    ("model", "barrier"),
    [
        (heston(), {"upper": 170, "dates": 4}),
        pytest.param(heston(), {"lower": 15}, marks=pytest.mark.exhaustive),
        pytest.param(heston(2), {"upper": [170, None], "dates": 4}, marks=pytest.mark.exhaustive),
        (local_vol(), {"lower": 15}),
        (replace(MODEL, cash_dividends={0.5: 5}), {"lower": 42, "dates": 12}),
    ],
)
def test_other_models_against_the_grid(model, barrier):
    found = quietly(hit(**barrier), model, TILTED)
    alone = {key: np.ravel(value)[0] for key, value in barrier.items()}
    right = quietly(hit(**alone), model if model.assets == 1 else heston(), gb.FiniteDifferences())
    assert abs(found.value - right.value) < 4.5 * found.error + (found.bias or 0) + right.error
    assert found.error < 0.02 * right.value < 2e-5


@pytest.mark.exhaustive
def test_hestons_error_is_honest_where_its_variance_often_reaches_zero():
    """A large rise is rare here: it needs a high variance, and a rising price lowers the variance."""
    model, contract = heston(vol_of_vol=1.2, variance_correlation=-0.8), hit(upper=400, dates=4)
    right = quietly(contract, model, replace(TILTED, paths=2**22, steps=24, seed=1000))
    assert assert_honest(contract, model, right.value, right.error, seeds=60, steps=24) < 0.03


def test_greeks():
    found, right = (
        gb.evaluate(hit(lower=30, dates=4), MODEL, each, greeks=True)
        for each in (replace(TILTED, paths=2**17), gb.Exact())
    )
    for name in GREEKS:
        allowed = 5 * getattr(found, f"{name}_error")
        assert getattr(found, name) == pytest.approx(getattr(right, name), abs=allowed), name
        assert_clear_of_zero(getattr(right, name), allowed, name)
    assert max(abs(found.delta_error / right.delta), found.vega_error / right.vega) < 0.1


@pytest.mark.parametrize(
    "terms", [{"lower": 101}, {"lower": 50, "touched": True}, {"lower": 50, "maturity": 0}, {"lower": 1e-9}]
)
def test_a_hit_that_is_certain_or_out_of_reach(terms):
    assert quietly(hit(**terms), MODEL, TILTED).value == pytest.approx(
        quietly(hit(**terms), MODEL).value, abs=1e-100
    )


def test_the_digits_do_not_depend_on_the_threads_or_on_a_sweep():
    case = {
        "kind": "hit",
        "spot": [100, 100],
        "vol": 0.2,
        "correlation": 0.3,
        "lower": 30,
        "maturity": 1,
        "dates": 12,
        "backend": "cpu",
    }
    values = {gb.read_case(case, threads=threads).evaluate().value for threads in (1, 3)}
    assert values == {*gb.sweep([case], workers=1).frame["value"]}


PAIR = "hit --spot 100,100 --vol 20% --correlation 0 --maturity 1"


@pytest.mark.parametrize("dates", ["", "--dates 12"])
def test_auto_prefers_importance_sampling_to_a_grid_and_to_plain_paths(dates):
    done, one = (
        run(f"{PAIR} --lower 22 {dates} --format json"),
        answer(f"hit --spot 100 --vol 20% --maturity 1 --lower 22 {dates}"),
    )
    assert (done.json["method"], done.err) == ("mc", "")
    assert abs(done.json["value"] - 2 * one["value"]) < 4.5 * done.json["error"] < 0.03 * one["value"]


def test_a_comparison_uses_importance_sampling_for_a_rare_hit():
    best, *_ = rows = answer(f"{PAIR} --lower 30 --dates 2 --compare --backend cpu")["comparison"]
    (other,) = (row for row in rows if row["method"] == "mvn")
    assert abs(other["difference"]) < 4.5 * best["error"] < 0.02 * other["value"]


def test_a_solutions_error_in_the_tail_moves_the_exact_value_by_the_values_error():
    """`test_spread_over_seeds` compares the same error with the real spread of solutions."""
    found = gb.solve(hit(lower=50, dates=4), MODEL, "lower", 1e-9, TILTED)
    right = gb.solve(hit(lower=50, dates=4), MODEL, "lower", 1e-9).solution
    moved = gb.evaluate(hit(lower=right + found.solution_error, dates=4), MODEL).value
    assert (moved - 1e-9) / found.error == pytest.approx(1, abs=0.15)
    assert abs(found.solution - right) < 4.5 * found.solution_error


def test_auto_prefers_importance_sampling_to_the_grid_under_local_vol():
    model = gb.LocalVol(spot=100, vol=lambda time, prices: 0.2 * (prices + 30) / prices)
    found = gb.evaluate(hit(upper=450, dates=12), model, gb.Auto(simulation=gb.MonteCarlo(paths=2**16)))
    assert_within_error(
        found, gb.evaluate(hit(upper=450, dates=12), gb.Displaced(spot=100, vol=0.2, shift=30)).value
    )
    assert found.error < 0.02 * found.value


def test_importance_sampling_is_not_chosen_for_a_common_hit_or_a_named_method():
    assert answer(f"{PAIR} --lower 80 --dates 4") == answer(f"{PAIR} --lower 80 --dates 4 --method mc")
    assert "Use sampler importance" in run(f"{PAIR} --lower 22 --dates 4 --method mc").err


@pytest.mark.parametrize("sampler", ["philox", "sobol", "importance"])
def test_a_relative_tolerance(sampler):
    found = gb.evaluate(
        hit(lower=65, dates=4), MODEL, gb.MonteCarlo(sampler=sampler, relative_tolerance=0.002)
    )
    assert (0 if sampler == "sobol" else 0.0015) < found.error / found.value <= 0.002
    assert_within_error(found, gb.evaluate(hit(lower=65, dates=4), MODEL).value, 5.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (f"{PAIR} --lower 22 --dates 1 --method mc --relative-tolerance 1%", "cannot be told from zero"),
        (f"{PAIR} --lower 80 --dates 1 --relative-tolerance 1e-9", "relative_tolerance 1e-09 would take"),
        (f"{PAIR} --lower 80 --relative-tolerance 5", "Write 5% or 0.05"),
        (f"{PAIR} --lower 22 --hit-needs all --sampler importance", "does not take hit_needs all"),
        (
            "price everest --spot 1,1 --vol 20% --correlation 0 --maturity 1 --method mc --sampler "
            "importance",
            "is for hit, passage",
        ),
        (
            "hit --spot 100 --vol 20% --lower 50 --terminal 90 --maturity 1 --method mc --sampler importance",
            "terminal",
        ),
    ],
)
def test_refusals(arguments, message):
    done = run(arguments)
    assert (done.status, message in done.err) == (2, True), done.err
