"""These tests check the time-stepping bias under local vol, CEV and Heston.

A simulation measures and reports that bias, and by default takes enough steps to keep it below the error.
"""

import numpy as np
import pytest

import gpu_barrier as gb
from fixtures.smiles import cev, heston, local_vol
from tests.engines.selection import cases
from tests.engines.test_error_bars import draw_contract
from tests.helpers import quietly

PUT = gb.BarrierOption(gb.Barrier(lower=70, dates=4), knock="in", option="put", strike=100, maturity=2)
MODELS = {"local vol": local_vol(), "Heston": heston(vol_of_vol=1.2), "CEV": cev(vol=0.35)}


@pytest.mark.parametrize("name", MODELS)
def test_too_few_steps_report_about_their_true_bias_and_warn(name):
    with pytest.warns(gb.BarrierWarning, match="The bias from [47] steps .* Give more steps"):
        found = gb.evaluate(PUT, MODELS[name], gb.MonteCarlo(paths=2**22, steps=4, backend="cpu"))
    true = abs(found.value - gb.evaluate(PUT, MODELS[name]).value)
    assert 5 * found.error < true < 1.3 * found.bias < 5 * true


def test_a_bias_that_hardly_changes_on_halving_few_steps_is_still_seen():
    hit = gb.Hit(gb.Barrier(lower=80), maturity=1)
    found = quietly(hit, local_vol(), gb.MonteCarlo(paths=2**23, steps=12, backend="cpu"))
    assert (
        5 * found.error
        < abs(found.value - gb.evaluate(hit, local_vol()).value)
        < found.bias + 2 * found.error
    )


@pytest.mark.parametrize("name", cases(MODELS, quick=["local vol"]))
def test_more_paths_take_more_steps(name):
    few, many = (
        gb.evaluate(PUT, MODELS[name], gb.MonteCarlo(paths=each, backend="cpu")) for each in (2**12, 2**19)
    )
    assert few.steps < many.steps
    assert 0 < many.bias < many.error


def test_steps_is_a_minimum_that_monitoring_dates_can_raise():
    hit = gb.Hit(gb.Barrier(lower=70, times=[0.1, 1]))
    assert [quietly(hit, cev(), gb.MonteCarlo(paths=64, steps=each)).steps for each in (1, 10, 15)] == [
        2,
        10,
        16,
    ]


@pytest.mark.parametrize(
    "backend_name", ["cpu", pytest.param("cuda", marks=[pytest.mark.cuda, pytest.mark.exhaustive])]
)
def test_a_run_to_a_tolerance_keeps_its_bias_within_the_tolerance(backend_name):
    found = gb.evaluate(PUT, local_vol(), gb.MonteCarlo(tolerance=0.2, paths=8192, backend=backend_name))
    assert max(found.error, found.bias) < 0.2


def test_the_digits_do_not_depend_on_the_threads():
    one, two = (
        gb.evaluate(PUT, heston(), gb.MonteCarlo(paths=2**18, threads=each, backend="cpu")) for each in (1, 2)
    )
    assert one == two


@pytest.mark.parametrize("first", cases(range(0, 120, 6), quick=[0]))
def test_error_and_bias_cover_the_grids_value_on_random_contracts(first):
    answered = 0
    for number in range(first, first + 6):
        random = np.random.default_rng(number)
        paid = {"cash_dividends": {random.uniform(0, 1): random.uniform(0, 8)} if number % 2 else None}
        model = (
            local_vol(**paid),
            cev(vol=random.uniform(0.1, 0.4), elasticity=random.uniform(-3, 1), **paid),
            heston(
                vol_of_vol=random.uniform(0, 1.5), variance_correlation=random.uniform(-0.95, 0.3), **paid
            ),
        )[number % 3]
        contract = draw_contract(random, 0.22, continuous=random.random() < 0.5)
        if isinstance(contract, gb.Lookback | gb.Range) or getattr(contract, "terminal", None):
            continue
        right = quietly(contract, model, gb.FiniteDifferences())
        found = quietly(contract, model, gb.MonteCarlo(paths=2**16, seed=number, backend="cpu"))
        assert abs(found.value - right.value) <= 4.5 * found.error + found.bias + right.error, number
        answered += 1
    assert answered
