"""These tests check `hit_side`, which asks which level is hit first, and `hit_needs` for all assets."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import gpu_barrier as gb
from fixtures.smiles import heston, local_vol
from gpu_barrier.core.errors import UnsupportedError
from tests.engines.agreement import GREEKS, assert_clear_of_zero
from tests.engines.selection import cases
from tests.helpers import quietly

MODEL = gb.BlackScholes(spot=100, vol=0.24, rate=0.04)
SIMULATION = gb.MonteCarlo(paths=2**17, backend="cpu")
GRID = gb.FiniteDifferences(nodes=201)
SIDES = ("lower", "upper")
WALLS = {"lower": 83, "upper": 121}
BARRIERS = {
    "dates": gb.Barrier(**WALLS, dates=4),
    "continuous": gb.Barrier(**WALLS, dates=3, monitoring="continuous"),
    "periods": gb.Barrier(
        lower_by_date=[80, 97, None], upper_by_date=[130, 140, 104], dates=3, monitoring="continuous"
    ),
    "meeting": gb.Barrier(lower_by_date=[80, 102, 90], upper_by_date=[None, 102, 110], dates=3),
    "starts outside": gb.Barrier(lower=80, upper=100),
}
MODELS = {
    "flat": MODEL,
    "curves": gb.BlackScholes(
        spot=100, vol=gb.Curve([0.4, 1], [0.2, 0.3]), rate=gb.Curve([0.5, 1], [0.08, 0.02])
    ),
    "normal": gb.Bachelier(spot=100, vol=25, drift=-6, rate=0.05),
}


def contracts(barrier, side):
    """Yield each kind of contract that takes a `hit_side`."""
    terms = {"maturity": 1, "hit_side": side}
    yield gb.Hit(barrier, **terms)
    yield gb.Passage(barrier, **terms)
    for pays in ("cash", "asset"):
        for pay_at in ("hit", "maturity"):
            yield gb.Touch(barrier, knock="in", pays=pays, pay_at=pay_at, **terms)


def assert_same(found, right):
    """Assert that two results agree within their errors, in value and in any figures by date."""
    allowed = (5 if found.seed is not None else 1) * found.error + (found.bias or 0) + right.error + 1e-12
    assert found.value == pytest.approx(right.value, abs=allowed), found.method
    if right.by_date:
        allowed = max(allowed, 2e-4 if found.method == "mvn" else 0, 5 * max(found.by_date_error or [0]))
        assert found.by_date == pytest.approx(right.by_date, abs=allowed), found.method
        assert found.survival == pytest.approx(right.survival, abs=max(allowed, 0.007 * bool(found.paths)))


def test_a_published_sequential_trial():
    """The figure, from the gsDesign package's tracker, is a four-look trial's false success rate."""
    barrier = gb.Barrier(
        times=[0.33, 0.5, 0.75, 1],
        lower_by_date=[-0.758282269343, 0, 0.433012701892, 1.96],
        upper_by_date=[2.13697730451, 2.18495995387, 2.67601849769, 1.96],
    )
    found = gb.evaluate(gb.Hit(barrier, hit_side="upper"), gb.Bachelier(spot=0, vol=1))
    assert found.value == pytest.approx(0.02496763169919, abs=1e-9)


@pytest.mark.parametrize("method", [gb.Exact(), GRID, SIMULATION], ids=lambda each: each.name)
@pytest.mark.parametrize(("stop", "target"), [(95, 110), (99.7, 100.2)])
def test_a_target_and_a_stop_are_the_gamblers_ruin(method, stop, target):
    """The price raised to `power` is a martingale, and next to no path survives for three years."""
    power = 1 - 2 * 0.04 / 0.24**2
    right = (100**power - stop**power) / (target**power - stop**power)
    found = quietly(gb.Hit(gb.Barrier(lower=stop, upper=target), maturity=3, hit_side="upper"), MODEL, method)
    assert found.value == pytest.approx(right, abs=5 * found.error + 1e-12)
    assert found.error < 0.002


@pytest.mark.parametrize(
    ("barrier", "model"), cases(product(BARRIERS, MODELS), quick=[("periods", "flat"), ("meeting", "flat")])
)
def test_the_sides_add_up_and_the_engines_agree(barrier, model):
    barrier, model, answered = BARRIERS[barrier], MODELS[model], 0
    for lower, upper, either in zip(*(contracts(barrier, side) for side in (*SIDES, None)), strict=True):
        results = []
        for method in (gb.Exact(), GRID, SIMULATION, gb.MultivariateNormal()):
            try:
                results.append([quietly(each, model, method) for each in (lower, upper)])
            except UnsupportedError:
                continue
            for found, right in zip(results[-1], results[0], strict=True):
                assert_same(found, right)
        allowed = 5 * sum(each.error for each in results[0]) + 1e-10
        assert sum(each.value for each in results[0]) == pytest.approx(
            quietly(either, model).value, abs=allowed
        )
        answered += len(results)
    assert answered >= 16


@pytest.mark.parametrize("method", [gb.BGK(), gb.Overshoot()], ids=lambda each: each.name)
def test_the_corrections_take_a_side(method):
    hit = gb.Hit(gb.Barrier(**WALLS, dates=52), maturity=1, hit_side="upper")
    assert gb.evaluate(hit, MODEL, method).value == pytest.approx(gb.evaluate(hit, MODEL).value, abs=1e-3)


@pytest.mark.parametrize("dates", [12, None])
def test_a_rare_side_keeps_its_digits_beside_a_common_one(dates):
    """A path that rises to 3,000 has next to no time to fall to 70 first, so that level is immaterial."""
    far = gb.Barrier(upper=3000, dates=dates)
    found = gb.evaluate(gb.Hit(replace(far, lower=70), maturity=1, hit_side="upper"), MODEL)
    right = gb.evaluate(gb.Hit(far, maturity=1), MODEL)
    assert found.value == pytest.approx(right.value, rel=1e-9, abs=0)
    assert right.value < 1e-40


@pytest.mark.parametrize(
    "method", [gb.Exact(), SIMULATION, gb.MultivariateNormal()], ids=lambda each: each.name
)
def test_a_price_on_both_levels_is_an_upper_hit(method):
    barrier, still = gb.Barrier(lower=100, upper=100, dates=2), gb.Bachelier(spot=100, vol=0)
    assert [quietly(gb.Hit(barrier, maturity=1, hit_side=each), still, method).value for each in SIDES] == [
        0,
        1,
    ]


@pytest.mark.parametrize("terminal", [70, 100, 130])
def test_with_a_known_final_price(terminal):
    sided = [gb.Hit(BARRIERS["dates"], maturity=1, terminal=terminal, hit_side=each) for each in SIDES]
    # A pinned path does not feel the drift, so taking reciprocals of all prices swaps the two sides.
    mirror = gb.Hit(
        gb.Barrier(lower=1e4 / 121, upper=1e4 / 83, dates=4),
        maturity=1,
        terminal=1e4 / terminal,
        hit_side="upper",
    )
    lower, upper, mirrored, either = (
        gb.evaluate(each, MODEL) for each in (*sided, mirror, replace(mirror, hit_side=None))
    )
    assert (lower.value, lower.value + upper.value) == pytest.approx(
        (mirrored.value, either.value), abs=1e-10
    )
    assert_same(quietly(sided[1], MODEL, SIMULATION), upper)


def test_a_conditional_probability_assumes_no_earlier_hit_on_either_side():
    passage = gb.Passage(BARRIERS["dates"], maturity=1, hit_side="upper")
    exact, either = gb.evaluate(passage, MODEL), gb.evaluate(replace(passage, hit_side=None), MODEL)
    alive = 1 - np.cumsum([0, *either.by_date[:-1]])
    assert (*exact.conditional, exact.survival) == pytest.approx((*exact.by_date / alive, either.survival))
    found = gb.evaluate(passage, MODEL, SIMULATION)
    binomial = np.sqrt(
        np.multiply(exact.conditional, np.subtract(1, exact.conditional)) / alive / found.paths
    )
    assert found.conditional_error == pytest.approx(binomial, rel=0.03)


@pytest.mark.parametrize("barrier", cases(["dates", "continuous"], quick=["continuous"]))
@pytest.mark.parametrize(
    "model", [local_vol(), heston(), replace(MODEL, cash_dividends={0.4: 8})], ids=lambda each: each.name
)
def test_simulation_agrees_with_the_grid_under_models_with_no_exact_method(model, barrier):
    passage = gb.Passage(BARRIERS[barrier], maturity=1, hit_side="lower")
    assert_same(quietly(passage, model, SIMULATION), quietly(passage, model, replace(GRID, nodes=101)))


def test_several_assets_on_dates():
    model = gb.BlackScholes(spot=[100, 100], vol=[0.2, 0.3], correlation=-0.6)
    for side in SIDES:
        hit = gb.Hit(gb.Barrier(lower=90, upper=112, dates=2), maturity=1, hit_side=side)
        assert_same(gb.evaluate(hit, model, SIMULATION), gb.evaluate(hit, model, gb.MultivariateNormal()))


def test_a_race_between_two_independent_assets():
    """One asset has only a stop and the other only a target, so the answer follows from their passages."""
    periods = {"dates": 2000, "monitoring": "continuous"}
    stop, target = (
        gb.evaluate(gb.Passage(gb.Barrier(**level, **periods), maturity=1), MODEL)
        for level in ({"lower": 92}, {"upper": 104})
    )
    right = (1 - np.cumsum(stop.by_date) + np.divide(stop.by_date, 2)) @ target.by_date
    race = gb.Hit(gb.Barrier(lower=[92, None], upper=[None, 104]), maturity=1, hit_side="upper")
    found = quietly(race, replace(MODEL, spot=[100, 100], correlation=0), SIMULATION)
    assert found.value == pytest.approx(right, abs=4 * found.error + found.bias)
    assert found.bias < 0.005


@pytest.mark.parametrize(
    ("barrier", "spot", "paths"), [("dates", 100, 2**17), ("dates", 130, 2**22), ("continuous", 100, 2**18)]
)
def test_greeks(barrier, spot, paths):
    """Between levels on dates the value is nearly linear in the spot, so gamma shows only from outside."""
    touch = gb.Touch(BARRIERS[barrier], knock="in", pay_at="hit", maturity=1, hit_side="upper")
    found, right = (
        gb.evaluate(touch, replace(MODEL, spot=spot), each, greeks=True)
        for each in (replace(SIMULATION, paths=paths), gb.Exact())
    )
    for name in GREEKS:
        allowed = 5 * getattr(found, f"{name}_error")
        assert getattr(found, name) == pytest.approx(getattr(right, name), abs=allowed), name
        if (barrier, spot, name) != ("dates", 100, "gamma"):
            assert_clear_of_zero(getattr(right, name), allowed, name)
    assert found.delta_error < right.delta / 10


@pytest.mark.parametrize("dates", [6, None])
def test_independent_assets_all_hit_with_the_product_of_their_probabilities(dates):
    model = gb.BlackScholes(spot=[100, 100], vol=[0.24, 0.2], rate=0.04, correlation=0)
    barrier = gb.Barrier(
        lower=[85, None], upper=[None, 110], dates=6, monitoring="discrete" if dates else "continuous"
    )
    alone = [
        np.cumsum(
            gb.evaluate(gb.Passage(replace(barrier, **levels), maturity=1), replace(MODEL, vol=vol)).by_date
        )
        for vol, levels in ((0.24, {"lower": 85, "upper": None}), (0.2, {"lower": None, "upper": 110}))
    ]
    right = np.diff(alone[0] * alone[1], prepend=0)
    found = gb.evaluate(gb.Passage(barrier, maturity=1, hit_needs="all"), model, SIMULATION)
    assert (np.abs(found.by_date - right) < 5 * np.array(found.by_date_error)).all()
    no_touch = gb.evaluate(gb.Touch(barrier, knock="out", maturity=1, hit_needs="all"), model, SIMULATION)
    assert no_touch.value == pytest.approx(np.exp(-0.04) * (1 - right.sum()), abs=5 * no_touch.error)


@pytest.mark.parametrize("dates", cases([4, None], quick=[4]))
def test_a_touch_on_both_assets_is_the_two_single_touches_less_a_touch_on_either(dates):
    model = gb.BlackScholes(spot=[100, 100], vol=0.24, rate=0.04, correlation=0.7)
    either = gb.Touch(gb.Barrier(lower=88, dates=dates), knock="in", pay_at="hit", maturity=1)
    one, joint = (
        gb.evaluate(either, MODEL),
        gb.evaluate(either, model, gb.MultivariateNormal() if dates else None),
    )
    found = gb.evaluate(replace(either, hit_needs="all"), model, gb.Auto(simulation=SIMULATION), greeks=True)
    assert found.value == pytest.approx(
        2 * one.value - joint.value, abs=4 * found.error + (found.bias or 0) + 4 * joint.error
    )
    assert max(found.delta) < -10 * max(found.delta_error)


@pytest.mark.parametrize(
    ("contract", "terms", "message"),
    [
        (gb.Hit, {"hit_side": "up"}, "hit_side"),
        (gb.Hit, {"hit_side": "upper", "hit_needs": "all"}, "Keep one"),
        (gb.Hit, {"hit_side": "upper", "terminal": 100}, "needs monitoring dates"),
        (gb.Touch, {"hit_side": "upper", "knock": "out"}, "a no-touch dies on either side"),
    ],
)
def test_refusals(contract, terms, message):
    with pytest.raises(gb.InputError, match=message):
        gb.evaluate(contract(gb.Barrier(**WALLS), maturity=1, **terms), MODEL)


def test_a_level_that_is_missing_is_named():
    pair = replace(MODEL, spot=[100, 100], correlation=0, asset_names=["SX", "NK"])
    with pytest.raises(gb.InputError, match="NK has no level"):
        gb.evaluate(gb.Hit(gb.Barrier(lower=[80, None]), maturity=1, hit_needs="all"), pair)
    with pytest.raises(gb.InputError, match="Give upper"):
        gb.evaluate(gb.Hit(gb.Barrier(lower=80), maturity=1, hit_side="upper"), pair)
