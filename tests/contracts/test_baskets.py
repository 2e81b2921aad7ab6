"""These tests check each contract on several assets."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gpu_barrier as gb
from tests.engines.markets import CORRIDOR, CPU, PERCENT, THREE, jaeckel
from tests.engines.selection import cases
from tests.engines.test_simulation import assert_keeps_to_the_array_api

BASKETS = {
    "hit": gb.Hit(gb.Barrier(lower=PERCENT[70], dates=8), maturity=2),
    "everest": gb.Everest(maturity=2),
    "worst put": gb.BarrierOption(
        gb.Barrier(lower=PERCENT[70], dates=8),
        knock="in",
        option="put",
        strike=PERCENT[100],
        basket="worst",
        maturity=2,
    ),
    "weighted": gb.BarrierOption(
        gb.Barrier(upper=PERCENT[140], dates=8),
        knock="out",
        option="call",
        strike=90,
        basket="norm:2",
        weights=[1, 3, 0.5],
        maturity=2,
    ),
    "altiplano": gb.Altiplano(
        gb.Barrier(lower=PERCENT[70], dates=8),
        cash=30,
        strike=PERCENT[100],
        basket="arithmetic",
        notional=50,
        maturity=2,
    ),
    "pyramid": gb.Pyramid(
        corridors=[(PERCENT[50], PERCENT[200]), (PERCENT[70], PERCENT[140])],
        payouts=[20, 8, 1],
        dates=8,
        maturity=2,
    ),
    "range": gb.Range(gb.Barrier(lower=PERCENT[70], upper=PERCENT[140], dates=8), maturity=2),
    **{
        mean: gb.Average(
            option="call",
            strike=PERCENT[100],
            average=mean,
            basket="best",
            weights=range(8),
            dates=8,
            maturity=2,
        )
        for mean in ("arithmetic", "harmonic", "geometric", "norm:3")
    },
}


@pytest.fixture(scope="module")
def plain_payoffs():
    """Return each contract's payoffs, written in plain numpy from its definition, on numpy's own paths."""
    vols, shares = np.array(THREE.vol), np.arange(8) / 28
    steps = (
        np.random.default_rng(1).multivariate_normal(np.zeros(3), THREE.correlations, (400_000, 8)) * vols / 2
    )
    grown = np.exp(np.cumsum(steps + (0.03 - vols**2 / 2) / 4, axis=1))
    final, fell, best = grown[:, -1], (grown <= 0.7).any(axis=(1, 2)), grown.max(axis=2)
    breaches = sum(
        ((grown <= low) | (grown >= high)).any(axis=(1, 2)).astype(int)
        for low, high in ((0.7, 1.4), (0.5, 2))
    )
    means = {
        "arithmetic": best @ shares,
        "harmonic": 1 / (1 / best @ shares),
        "geometric": np.exp(np.log(best) @ shares),
        "norm:3": np.cbrt(best**3 @ shares),
    }
    return {
        "hit": fell * np.exp(0.06),
        "everest": 100 * final.min(axis=1),
        "worst put": fell * 100 * (1 - final.min(axis=1)).clip(0),
        "weighted": (grown < 1.4).all(axis=(1, 2))
        * (np.sqrt((final * THREE.spot) ** 2 @ [1, 3, 0.5] / 4.5) - 90).clip(0),
        "altiplano": np.where(fell, 50 * (final.mean(axis=1) - 1).clip(0), 30),
        "pyramid": np.array([20, 8, 1])[breaches],
        "range": ((grown > 0.7) & (grown < 1.4)).all(axis=2).mean(axis=1),
    } | {name: 100 * (mean - 1).clip(0) for name, mean in means.items()}


@pytest.mark.parametrize("name", BASKETS)
@pytest.mark.parametrize("sampler", ["philox", "sobol"])
def test_each_contract_against_plain_numpy(plain_payoffs, name, sampler):
    result = gb.evaluate(BASKETS[name], THREE, replace(CPU, sampler=sampler, paths=2**17))
    plain = np.exp(-0.06) * plain_payoffs[name]
    assert abs(result.value - plain.mean()) < 4.5 * np.hypot(result.error, stats.sem(plain))


@pytest.mark.parametrize(
    "name", cases(BASKETS, quick=["everest", "weighted", "altiplano", "pyramid", "geometric"])
)
def test_each_contract_keeps_to_the_array_api(name):
    assert_keeps_to_the_array_api(BASKETS[name], THREE)


@pytest.mark.cuda
@pytest.mark.parametrize(
    "name",
    cases(
        ["hit", "worst put", "weighted", "pyramid", "range", "geometric"],
        quick=["worst put", "pyramid", "geometric"],
    ),
)
def test_each_contract_on_cuda(name):
    cuda, cpu = (
        gb.evaluate(BASKETS[name], THREE, gb.MonteCarlo(paths=3001, backend=each)) for each in ("cuda", "cpu")
    )
    assert abs(cuda.value - cpu.value) < 0.1 * cpu.error


@pytest.mark.cuda
@pytest.mark.exhaustive
def test_sixty_four_assets_and_the_pilot_on_cuda():
    many = gb.BlackScholes(spot=[100] * 64, vol=0.1, correlation=0.5)
    for contract, model in (
        (gb.Hit(gb.Barrier(lower=80, dates=3), maturity=1), many),
        (CORRIDOR, jaeckel(0.5)),
    ):
        cuda, cpu = (
            gb.evaluate(contract, model, gb.MonteCarlo(paths=257, backend=each)) for each in ("cuda", "cpu")
        )
        assert (cuda.value, cuda.bias) == pytest.approx((cpu.value, cpu.bias), abs=0.1 * cpu.error)
