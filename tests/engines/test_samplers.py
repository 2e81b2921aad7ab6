"""These tests check antithetic pairs and Sobol points."""

import numpy as np
import pytest

import gpu_barrier as gb
from tests.engines.selection import contract_cases
from tests.engines.test_against_each_other import CONTRACTS
from tests.engines.test_greeks import MODEL
from tests.engines.test_simulation import assert_standard_normal
from tests.helpers import assert_within_error, quietly

CALL = gb.BarrierOption(gb.Barrier(lower=95, dates=50), knock="out", option="call", strike=100, maturity=0.2)


@pytest.mark.parametrize("sampler", ["antithetic", "sobol"])
@pytest.mark.exhaustive
def test_the_samplers_errors_are_honest_over_many_seeds(sampler):
    model = gb.BlackScholes(spot=100, vol=0.3, rate=0.1)
    results = [
        gb.evaluate(
            CALL, model, gb.MonteCarlo(backend="cpu", paths=2**13, sampler=sampler, seed=seed, threads=1)
        )
        for seed in range(60)
    ]
    gaps = np.array([each.value - 4.906789035412 for each in results])
    assert_standard_normal(gaps / np.sqrt(np.mean([each.error**2 for each in results])))


def test_sobol_leaves_far_less_variance_and_meets_a_tolerance():
    model = gb.BlackScholes(spot=100, vol=0.3, rate=0.1)
    plain, sobol = (
        gb.evaluate(CALL, model, gb.MonteCarlo(backend="cpu", paths=262_144, sampler=each))
        for each in ("philox", "sobol")
    )
    assert (plain.error / sobol.error) ** 2 > 20
    assert (
        gb.evaluate(CALL, model, gb.MonteCarlo(backend="cpu", tolerance=2e-3, sampler="sobol")).error <= 2e-3
    )


@pytest.mark.parametrize("name", contract_cases(CONTRACTS))
@pytest.mark.parametrize("sampler", ["antithetic", "sobol"])
def test_every_contract_under_every_sampler(name, sampler):
    result = quietly(CONTRACTS[name], MODEL, gb.MonteCarlo(backend="cpu", paths=2**15 - 1, sampler=sampler))
    # Sobol's error comes from a few scrambles, so it has Student's tails.
    assert_within_error(
        result, gb.evaluate(CONTRACTS[name], MODEL).value, errors=5.5 if sampler == "sobol" else 4.5
    )
