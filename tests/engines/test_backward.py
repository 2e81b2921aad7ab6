"""These tests check the backward PDE, against the exact method wherever that applies too."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_barrier as gb
from fixtures.products import phoenix
from fixtures.smiles import heston, local_vol
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.engines.pde.backward import engine
from tests.engines.agreement import assert_clear_of_zero
from tests.engines.selection import cases
from tests.engines.test_against_each_other import BARRIERS, CONTRACTS, MODELS, has_exact
from tests.helpers import quietly

NOTES = {
    "snowball": gb.Note(
        maturity=1, dates=4, coupon=0.1, call_level=103, knock_in_level=80, knock_in_dates=50
    ),
    "Phoenix": phoenix(knock_in_dates="continuous"),
    "step-down": gb.Note(
        maturity=2,
        dates=4,
        coupon=0.1,
        call_by_date=[None, 100, 90, 70],
        coupon_level=95,
        knock_in_level=75,
        strike=90,
    ),
    "live": phoenix(start=-0.6, coupons_owed=2, touched=True, initial=110),
    "knocked in today": phoenix(knock_in_dates="continuous", initial=170),
}
FIELDS = ("by_date", "cash_flows", "knock_in", "loss", "life")


def solved(contract, model, **settings):
    """Return the backward PDE's result, even where the library would choose the forward PDE."""
    claim = resolve(contract, model).claim
    return engine.solve(claim, model, gb.FiniteDifferences(**settings))


ON_THE_GRID = [
    (contract, model)
    for contract in CONTRACTS
    for model in MODELS
    if has_exact(contract, model) and not contract.startswith(("pinned", "range", "floating", "hindsight"))
]


# Each contract has at least four models, so every third case still gives the quick run every contract.
@pytest.mark.parametrize(("contract", "model"), cases(ON_THE_GRID, quick=ON_THE_GRID[::3]))
def test_the_error_covers_the_gap_to_the_exact_value(contract, model):
    contract, model = CONTRACTS[contract], MODELS[model]
    found = solved(contract, model, nodes=401)
    assert abs(found.value - gb.evaluate(contract, model, gb.Exact()).value) <= found.error < 0.01


@pytest.mark.parametrize("model", ["curves", "bachelier", "displaced"])
@pytest.mark.parametrize("note", NOTES)
def test_notes_and_their_reports(note, model):
    found, right = (
        quietly(NOTES[note], MODELS[model], each) for each in (gb.FiniteDifferences(), gb.Exact())
    )
    assert abs(found.value - right.value) <= found.error < 2e-3
    for field in FIELDS:
        allowed = np.max(getattr(found, f"{field}_error"))
        assert getattr(found, field) == pytest.approx(getattr(right, field), abs=allowed), field
        assert_clear_of_zero(getattr(right, field), allowed, field)


@pytest.mark.parametrize("dates", [25, 60, 130])
def test_the_error_holds_for_close_dates_with_few_steps_between_them(dates):
    hit, model = gb.Hit(gb.Barrier(lower=90, dates=dates), maturity=1), MODELS["black-scholes"]
    found = solved(hit, model)
    assert abs(found.value - gb.evaluate(hit, model).value) <= found.error < 1e-4


@pytest.mark.parametrize("barrier", BARRIERS.values(), ids=BARRIERS)
def test_first_passage(barrier):
    passage = gb.Passage(barrier, maturity=1)
    found, right = solved(passage, MODELS["curves"]), gb.evaluate(passage, MODELS["curves"])
    assert found.times == right.times
    assert found.by_date == pytest.approx(right.by_date, abs=found.error)


@pytest.mark.parametrize("model", [local_vol, heston])
def test_going_forward_is_the_transpose_of_going_back(model):
    model, method = model(rate=0, cash_dividends={0.5: 3, 0.6: 2}), gb.FiniteDifferences(nodes=61, steps=40)
    claim = resolve(NOTES["Phoenix"], model).claim
    assert engine.solve(claim, model, method).value == pytest.approx(
        engine.value_and_errors(claim, model, method)[0], rel=1e-11
    )


@pytest.mark.parametrize(
    "name", cases(["in, dates", "out, corridor", "digital, periods"], quick=["out, corridor"])
)
@pytest.mark.parametrize(
    "model", [local_vol(cash_dividends={0.5: 3}), heston(vol_of_vol=0.3)], ids=["local", "heston"]
)
def test_the_error_falls_at_second_order(name, model):
    claim = resolve(CONTRACTS[name], model).claim
    coarse, fine = (
        np.abs(
            engine.value_and_errors(claim, model, gb.FiniteDifferences(nodes=2 * size + 1, steps=3 * size))[
                1:
            ]
        ).sum()
        for size in (64, 128)
    )
    assert coarse > 2.8 * fine


def test_a_long_step_under_strong_mean_reversion_is_stable():
    model = heston(
        initial_variance=0.198,
        long_variance=0.04,
        mean_reversion=4.9,
        vol_of_vol=1.8,
        variance_correlation=0.38,
    )
    call = gb.Vanilla(option="call", strike=110, maturity=6.5)
    assert solved(call, model).value == pytest.approx(gb.evaluate(call, model).value, abs=1e-3)


@pytest.mark.parametrize("first", cases(range(0, 100, 5), quick=[0]))
def test_the_error_holds_for_random_heston_vanillas(first):
    for number in range(first, first + 5):
        random = np.random.default_rng(number)
        (initial, long), (reversion, vol_of_vol, maturity) = (
            random.uniform(0.08, 0.5, 2) ** 2,
            np.exp(random.uniform([-2, -4, -3], [3, 1, 2.3])),
        )
        model = heston(
            initial_variance=initial,
            long_variance=long,
            mean_reversion=reversion,
            vol_of_vol=vol_of_vol,
            variance_correlation=random.uniform(-0.98, 0.6),
        )
        call = gb.Vanilla(
            option="call",
            strike=100 * np.exp(random.uniform(-2, 2) * (long * maturity) ** 0.5),
            maturity=maturity,
        )
        found = solved(call, model)
        assert abs(found.value - quietly(call, model).value) <= found.error, number


@pytest.mark.parametrize(
    "name", ["hit, continuous", "out, continuous", "in, continuous", "asset at hit, continuous"]
)
@pytest.mark.parametrize("changes", [{"upper": 95}, {"touched": True}], ids=["past its level", "touched"])
def test_a_barrier_that_has_been_hit(name, changes):
    contract = replace(CONTRACTS[name], barrier=replace(BARRIERS["continuous"], **changes))
    found = solved(contract, MODELS["black-scholes"])
    assert abs(found.value - quietly(contract, MODELS["black-scholes"]).value) <= found.error


def test_auto_simulates_what_the_grid_cannot_resolve():
    hit, method = gb.Hit(gb.Barrier(upper=104), maturity=1), gb.Auto(simulation=gb.MonteCarlo(paths=4096))
    for contract, vol in ((hit, 1e-4), (hit, 0), (replace(hit, maturity=0), 0.2)):
        found = quietly(contract, gb.CEV(spot=100, vol=vol, elasticity=-1, rate=0.05), method)
        assert (found.method, found.value) == ("mc", contract.maturity)
