"""Vector code and CUDA give each path of every kind of contract the values that numpy gives it."""

import inspect
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import gpu_barrier as gb
from fixtures.custom_rule import SNOWBALL_RULE
from fixtures.products import market, phoenix
from fixtures.smiles import cev, heston, local_vol
from gpu_barrier.cases.kinds import KINDS
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.engines.simulation.planning.importance.choose import tilts_for
from gpu_barrier.engines.simulation.planning.regression import with_policy
from gpu_barrier.engines.simulation.preparing.claims import PreparedClaim
from gpu_barrier.engines.simulation.preparing.steps import on_steps
from gpu_barrier.engines.simulation.scheme import Scheme
from tests.engines.test_against_each_other import CONTRACTS, MODELS
from tests.helpers import backend_for, pricers, to_host

PATHS = range(64, 164)
WALLS = gb.Barrier(lower=gb.Relative(0.75), upper=gb.Relative(1.5), dates=5)
ALWAYS = replace(WALLS, dates=None)
AT_PAR = {"strike": gb.Relative(1), "maturity": 1}


def everything(paths):
    seen = paths.prices.mean(axis=0) + paths.low + paths.high + paths.hit_price
    return seen.sum(axis=0) + paths.survival.sum(axis=0) + paths.share_inside + paths.hit_discount


LIZARD = gb.Note(
    maturity=1,
    dates=3,
    coupon=0.1,
    call_level=110,
    lizard_by_date=[90, 85, None],
    knock_in_level=75,
    knock_in_dates=9,
)
STATISTICS = ("low", "high", "share_inside", "hit_discount", "hit_price")
KIND_BY_KIND = {
    "hit": (CONTRACTS["pinned, periods"], MODELS["curves"]),
    "passage": (gb.Passage(WALLS, maturity=1), market(2)),
    "vanilla": (gb.Vanilla(option="put", **AT_PAR), replace(market(), cash_dividends={0.3: 5, 0.8: 70})),
    "barrier": (CONTRACTS["out, corridor"], MODELS["displaced"]),
    "barrier, on a basket": (
        gb.BarrierOption(ALWAYS, knock="in", option="put", basket="norm:3", **AT_PAR),
        market(3),
    ),
    "touch": (CONTRACTS["asset at hit, continuous"], MODELS["growing shift"]),
    "binary": (CONTRACTS["binary"], MODELS["bachelier"]),
    "first-exercise": (CONTRACTS["first exercise"], MODELS["black-scholes"]),
    "lookback": (CONTRACTS["floating lookback, continuous"], MODELS["growing shift"]),
    "lookback, on dates": (CONTRACTS["hindsight, dates"], MODELS["bachelier"]),
    "range": (CONTRACTS["range, corridor"], MODELS["curves"]),
    "average": (
        gb.Average(option="put", average="harmonic", basket="geometric", dates=5, **AT_PAR),
        market(2),
    ),
    "pyramid": (gb.Pyramid(corridors=[(90, 120), (70, 150)], payouts=[5, 2, 1], maturity=1), market()),
    "everest": (gb.Everest(maturity=1), market(4)),
    "altiplano": (gb.Altiplano(WALLS, cash=9, basket="best", **AT_PAR), market(11)),
    "note": (phoenix(knock_in_dates=20), market(3)),
    "note, continuous": (phoenix(knock_in_dates="continuous", coupon_level=None, memory=False), market()),
    "payoff": (gb.Payoff(everything, dates=3, maturity=1, barrier=WALLS, observe=STATISTICS), market(2)),
    "note, lizard on a mean": (replace(LIZARD, basket="arithmetic", participation=0.5), market(3)),
    "note, lizard on the worst": (LIZARD, market(2)),
    "payoff, a rule of the user's own": (replace(SNOWBALL_RULE, barrier=gb.Barrier(lower=80)), market()),
    "note, local vol": (phoenix(knock_in_dates=20), local_vol(3)),
    "note, Heston": (phoenix(knock_in_dates=20), heston(2, vol_of_vol=[0.3, 1.5])),
    "barrier, local vol and dividends": (CONTRACTS["out, corridor"], local_vol(cash_dividends={0.5: 4})),
    "touch, Heston": (CONTRACTS["asset at hit, continuous"], heston()),
    "lookback, CEV": (CONTRACTS["floating lookback, continuous"], cev(vol=0.5)),
    "altiplano, local vol": (gb.Altiplano(WALLS, cash=9, basket="best", **AT_PAR), local_vol(11)),
    "everest, Heston": (gb.Everest(maturity=1), heston(11)),
    "passage, by side": (gb.Passage(WALLS, maturity=1, hit_side="upper"), market(2)),
    "touch, by side": (gb.Touch(ALWAYS, knock="in", pay_at="hit", maturity=1, hit_side="lower"), market(2)),
    "hit, by all": (gb.Hit(replace(WALLS, upper=gb.Relative(1.1)), maturity=1, hit_needs="all"), market(2)),
    "touch, by all": (gb.Touch(ALWAYS, knock="out", maturity=1, hit_needs="all"), market(3)),
    "hit, dividends on normal prices": (
        CONTRACTS["hit, continuous"],
        replace(MODELS["bachelier"], cash_dividends={0.5: 9}),
    ),
}
SAMPLERS = {"philox": {}, "antithetic": {"antithetic": True}, "sobol": {"sobol": (1, 256)}}
OTHERS = ["numba", pytest.param("cuda", marks=pytest.mark.cuda)]


def assert_same(generator, contract, model, paths=PATHS, **settings):
    found, right = (
        sum(
            to_host(pricer.values(paths))
            for pricer in pricers(contract, model, backend_for(each), **settings)
        )
        for each in (generator, "numpy")
    )
    assert np.ptp(right[-1]) > 0
    # A GPU's fast logarithm puts a rare float32 normal off by 1e-3, and rounding may flip a borderline path.
    within = 1e-10 if settings.get("precision") == "float64" else 1e-4
    is_wrong = ~(np.abs(found - right) <= within * np.abs(right).max(axis=1, keepdims=True))
    assert is_wrong.any(axis=0).sum() <= (0 if settings.get("precision") == "float64" else 1)


def test_no_kind_is_left_out():
    assert {name.split(",")[0] for name in KIND_BY_KIND} == {*KINDS, "payoff"}


def each_setting():
    """Yield every kind with every sampler and precision.

    The quick run takes each kind once, and goes round the six settings in turn.
    """
    settings = [(sampler, precision) for sampler in SAMPLERS for precision in ("float32", "float64")]
    for place, name in enumerate(KIND_BY_KIND):
        for turn, (sampler, precision) in enumerate(settings):
            marks = () if turn == place % len(settings) else pytest.mark.exhaustive
            yield pytest.param(name, sampler, precision, marks=marks)


@pytest.mark.parametrize("generator", OTHERS)
@pytest.mark.parametrize(("name", "sampler", "precision"), list(each_setting()))
def test_every_kind(generator, name, sampler, precision):
    assert_same(generator, *KIND_BY_KIND[name], precision=precision, **SAMPLERS[sampler])


@pytest.mark.parametrize("generator", OTHERS)
@pytest.mark.parametrize("precision", ["float32", pytest.param("float64", marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize(
    "assets",
    [10, 64, *(pytest.param(each, marks=pytest.mark.exhaustive) for each in (5, 6, 7, 8, 9, 13, 17, 30))],
)
def test_any_count_of_assets(generator, assets, precision):
    note = gb.Note(maturity=1, dates=2, coupon=0.1, call_level=80, knock_in_level=70, knock_in_dates=3)
    assert_same(generator, note, market(assets), range(32), precision=precision)


FAR = gb.Barrier(lower=gb.Relative(0.2), upper=gb.Relative(4.5), dates=5)
RARE = {
    "passage": (gb.Passage(FAR, maturity=1, hit_side="lower"), market(3)),
    "eleven assets": (gb.Hit(FAR, maturity=1), market(11)),
    "asset at maturity": (gb.Touch(replace(FAR, dates=None), knock="in", pays="asset", maturity=1), market()),
    "local vol": (gb.Touch(replace(FAR, dates=None), knock="in", pay_at="hit", maturity=1), local_vol(2)),
    "Heston": (gb.Hit(replace(FAR, lower=None), maturity=1), heston(2)),
}


@pytest.mark.parametrize("generator", OTHERS)
@pytest.mark.parametrize("precision", ["float32", pytest.param("float64", marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("name", RARE)
def test_tilted_paths(generator, name, precision):
    contract, model = RARE[name]
    tilts = tilts_for(resolve(contract, model), model, 10**6)
    assert_same(generator, contract, model, precision=precision, tilts=tilts)


@pytest.mark.parametrize("generator", OTHERS)
def test_an_issuers_call_with_a_continuous_knock_in(generator):
    note, model = phoenix(call_level="issuer", knock_in_dates="continuous"), market(2)
    method, scheme = gb.MonteCarlo(paths=4096), Scheme(steps=12, precision="float64")
    trade = resolve(note, model).map(lambda claim: with_policy(claim, model, method, backend_for("numpy")))
    claim = on_steps(trade, model, scheme).claim
    found, right = (
        to_host(PreparedClaim(claim, model, scheme, backend_for(each)).values(PATHS))
        for each in (generator, "numpy")
    )
    assert 0 < right[:24:2].sum() < len(PATHS)
    assert found == pytest.approx(right, abs=1e-9)


@pytest.mark.parametrize("processor", ["x86-64", pytest.param("haswell", marks=pytest.mark.exhaustive)])
def test_vector_code_for_older_processors(monkeypatch, processor):
    """Neither processor has AVX-512, and plain x86-64 has no fused multiply-add either."""
    from gpu_barrier.backends.vector import compiler

    if "+avx2" not in compiler.host()[1]:  # This host could not run their code, so test its own.
        processor = compiler.host()[0]
    monkeypatch.setattr(compiler, "host", lambda: (processor, ""))
    for name in ("program", "normals"):
        monkeypatch.setattr(compiler, name, cache(inspect.unwrap(getattr(compiler, name))))
    for name in ("average", "note", "barrier"):
        assert_same("numba", *KIND_BY_KIND[name])
