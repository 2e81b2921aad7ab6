"""These tests check local vol, mostly against a displaced diffusion, a local vol with exact prices."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import gpu_barrier as gb
from fixtures.products import phoenix
from fixtures.smiles import local_vol, quotes
from gpu_barrier.core.errors import collected_warnings
from gpu_barrier.market import curves
from gpu_barrier.models.fitting.fit_local_vol import fit_local_vol
from tests.engines.agreement import assert_clear_of_zero
from tests.engines.selection import cases, contract_cases
from tests.engines.test_against_each_other import CONTRACTS
from tests.helpers import assert_within_error, quietly
from tests.oracles import vanilla

MARKET = {"spot": 100, "rate": 0.04, "dividend": 0.04}
DISPLACED = gb.Displaced(vol=0.2, shift=30, **MARKET)
AS_FUNCTION = gb.LocalVol(vol=lambda time, prices: 0.2 * (prices + 30) / prices, **MARKET)
KINDS = {name: each for name, each in CONTRACTS.items() if "pinned" not in name} | {
    "note": replace(phoenix(knock_in_dates=12), maturity=1, dates=4),
    "note, continuous": replace(phoenix(knock_in_dates="continuous"), maturity=1, dates=4),
}
PUT = gb.BarrierOption(gb.Barrier(lower=75, dates=12), knock="in", option="put", strike=100, maturity=2)


@cache
def displaced_quotes():
    """Return the implied vols of `DISPLACED`, at twelve strikes for each of six expiries."""
    options = [
        gb.Vanilla(option="call", strike=100 * math.exp(0.26 * time**0.5 * distance), maturity=time)
        for time in (0.1, 0.25, 0.5, 1, 1.5, 2)
        for distance in np.linspace(-3, 2.5, 12)
    ]
    vols = [gb.evaluate(option, DISPLACED).implied_vol for option in options]
    return [
        {"maturity": each.maturity, "strike": each.strike, "vol": vol}
        for each, vol in zip(options, vols, strict=True)
    ]


def fitted(**changes):
    """Return a local vol fitted to the displaced diffusion's quotes."""
    return gb.LocalVol(**MARKET | {"vol_surface": gb.Surface(displaced_quotes())} | changes)


@pytest.mark.parametrize("name", contract_cases(KINDS, also=["note, continuous"]))
def test_every_kind_by_simulation(name):
    found = quietly(KINDS[name], AS_FUNCTION, gb.MonteCarlo(paths=2**16, backend="cpu"))
    assert_within_error(found, gb.evaluate(KINDS[name], DISPLACED, gb.Exact()).value)
    assert found.bias < 1.5 * found.error


@pytest.mark.parametrize("sampler", ["philox", "antithetic", "sobol"])
def test_each_asset_has_its_own_vol_under_every_sampler(sampler):
    market = {"spot": [100, 50], "correlation": 0.6}
    functions = [AS_FUNCTION.vol, lambda time, prices: 0.3 * (prices + 5) / prices]
    note, method = KINDS["note"], gb.MonteCarlo(paths=2**16, sampler=sampler, backend="cpu", steps=48)
    right = gb.evaluate(
        note, gb.Displaced(vol=[0.2, 0.3], shift=[30, 5], **market), gb.MonteCarlo(paths=2**22, seed=1)
    )
    found = quietly(note, gb.LocalVol(vol=functions, **market), method)
    assert_within_error(replace(found, error=math.hypot(found.error, right.error)), right.value)


@pytest.mark.exhaustive
def test_64_perfectly_correlated_assets_price_as_one():
    model = local_vol(64, correlation=1)
    found = quietly(KINDS["note"], model, gb.MonteCarlo(paths=2**13, steps=24, backend="cpu"))
    assert_within_error(found, gb.evaluate(KINDS["note"], local_vol()).value)


@pytest.mark.parametrize("method", [gb.FiniteDifferences(), gb.MonteCarlo(paths=2**16, backend="cpu")])
def test_a_vol_function_that_depends_on_time_and_takes_only_scalar_prices(method):
    model = gb.LocalVol(spot=100, vol=lambda time, price: math.sqrt(0.04 + 0.1 * time + 0 * math.log(price)))
    found = gb.evaluate(gb.Vanilla(option="put", strike=90, maturity=2), model, method)
    assert_within_error(found, vanilla("put", 100, 90, 0.14**0.5, 2))


@pytest.mark.parametrize(
    ("vol", "named"),
    [
        (0.2, "a function of time and price"),
        (lambda time, prices: 20, "Write 20% or 0.2"),
        (lambda time, prices: np.where(prices < 90, np.nan, 0.2), "vol is nan at time"),
        (lambda time, prices: np.where(prices > 110, -0.2, 0.2), "vol is -0.2 at time"),
        (lambda prices: 0.2, "must be a function of a time and any price"),
    ],
)
def test_functions_that_are_refused(vol, named):
    with pytest.raises(gb.InputError, match=named):
        gb.evaluate(PUT, gb.LocalVol(spot=100, vol=vol))


@pytest.mark.parametrize("name", ["hit, continuous", "in, dates", "out, corridor", "note"])
def test_a_fit_to_a_displaced_diffusions_quotes_recovers_its_prices(name):
    found, right = (gb.evaluate(KINDS[name], model) for model in (fitted(), DISPLACED))
    assert (found.method, found.value) == ("pde", pytest.approx(right.value, rel=2e-4))


@pytest.mark.parametrize("method", [gb.FiniteDifferences(), gb.MonteCarlo(paths=2**19, backend="cpu")])
def test_a_fit_with_cash_dividends_reprices_its_quotes(method):
    model = fitted(cash_dividends={0.2: 1, 0.5: 1, 1.2: 1})
    for quote in displaced_quotes()[27::15]:
        # A put that is deep in the money says little about its vol, so the call is checked there too.
        for side in ("put", "call") if quote["strike"] > 100 else ("put",):
            option = gb.Vanilla(option=side, strike=quote["strike"], maturity=quote["maturity"])
            found = gb.evaluate(option, model, method)
            assert found.implied_vol == pytest.approx(quote["vol"], abs=1e-4 + 4.5 * found.implied_vol_error)
        assert found.implied_vol_error < 2e-3


@pytest.mark.parametrize("seed", cases(range(4), quick=[0]))
def test_quotes_full_of_arbitrage_still_give_a_positive_vol_and_convex_prices(seed):
    random = np.random.default_rng(seed)
    rows = [row | {"vol": row["vol"] * random.lognormal(0, 0.3)} for row in quotes(5, 9)]
    with collected_warnings() as warnings:
        fit = gb.fit(rows, spot=100)
        calls = [
            [
                quietly(gb.Vanilla(option="call", strike=strike, maturity=time), fit.model).value
                for strike in (85, 100, 115)
            ]
            for time in (0.5, 0.6)
        ]
    assert len(fit.arbitrage) > 5
    assert any("poor fit" in each for each in warnings)
    assert (np.diff(calls, 2) > 0).all() & (np.diff(calls) < 0).all() & (np.diff(calls, axis=0) > 0).all()
    vols = np.array([fit.model.fields[0].at(time, np.geomspace(1e-3, 1e5, 999)) for time in (0, 0.3, 1, 9)])
    assert 0.005 < vols.min() < vols.max() <= 5


def test_what_each_kind_of_stickiness_holds_fixed():
    quote = displaced_quotes()[40]

    def vol_of(strike, model):
        return gb.evaluate(gb.Vanilla(option="call", strike=strike, maturity=1), model).implied_vol

    moved = {"spot": 90, "quoted_spot": 100}
    assert vol_of(quote["strike"], fitted(**moved)) == pytest.approx(quote["vol"], abs=2e-5)
    assert vol_of(0.9 * quote["strike"], fitted(sticky="moneyness", **moved)) == pytest.approx(
        quote["vol"], abs=2e-5
    )
    assert vol_of(95, fitted(sticky="local-vol", **moved)) == pytest.approx(
        vol_of(95, replace(DISPLACED, spot=90)), abs=5e-5
    )


def test_greeks_at_a_quote_are_those_of_black_and_scholes():
    quote = displaced_quotes()[41]
    call = gb.Vanilla(option="call", strike=quote["strike"], maturity=1)
    found, right = (
        gb.evaluate(call, each, greeks=True)
        for each in (fitted(), gb.BlackScholes(vol=quote["vol"], **MARKET))
    )
    for greek in ("delta", "gamma", "vega", "rho"):
        assert getattr(found, greek) == pytest.approx(getattr(right, greek), rel=1e-3), greek
        assert getattr(found, greek) == pytest.approx(
            getattr(right, greek), abs=getattr(found, f"{greek}_error")
        ), greek


@pytest.mark.parametrize(
    "method",
    [
        pytest.param(gb.FiniteDifferences(), marks=pytest.mark.exhaustive),
        gb.MonteCarlo(paths=2**16, backend="cpu"),
    ],
)
def test_greeks_with_the_local_vol_held_are_the_displaced_diffusions(method):
    right = gb.evaluate(PUT, DISPLACED, greeks=True)
    for model, slack in ((AS_FUNCTION, 0), (fitted(sticky="local-vol"), 2e-3)):
        found = gb.evaluate(PUT, model, method, greeks=True)
        for greek in ("delta", "gamma", "theta"):
            within = (1 if found.method == "pde" else 4.5) * getattr(found, f"{greek}_error")
            within += slack * abs(getattr(right, greek))
            assert abs(getattr(found, greek) - getattr(right, greek)) <= within, greek
            assert_clear_of_zero(getattr(right, greek), within, greek)


def test_a_real_world_drift_moves_the_paths_and_not_the_fit():
    hit = gb.Hit(gb.Barrier(lower=80), maturity=1)
    assert gb.evaluate(hit, fitted(drift=0.1)).value == pytest.approx(
        gb.evaluate(hit, replace(AS_FUNCTION, drift=0.1)).value, abs=1e-4
    )
    assert_within_error(
        gb.evaluate(hit, fitted(drift=0.1), gb.MonteCarlo(paths=2**17)),
        gb.evaluate(hit, fitted(drift=0.1)).value,
    )


def test_a_price_far_past_the_last_expiry_gets_a_warning():
    with pytest.warns(gb.BarrierWarning, match="far past the last expiry of The table at 2"):
        gb.evaluate(replace(PUT, maturity=2.6), fitted())


def test_solving_fits_once():
    fit_local_vol.cache_clear()
    method = gb.FiniteDifferences(nodes=201)
    found, right = (
        gb.solve(KINDS["note"], *each) for each in ((fitted(), "coupon", None, method), (DISPLACED, "coupon"))
    )
    assert found.solution == pytest.approx(right.solution, abs=1e-4)
    assert fit_local_vol.cache_info().misses == 1


def test_the_work_of_building_the_model_is_linear_in_the_assets(monkeypatch):
    """Every forward and every growth evaluates a curve, so the evaluations count the work."""
    accrued, calls = curves.accrued, []
    monkeypatch.setattr(curves, "accrued", lambda *arguments: calls.append(1) or accrued(*arguments))

    def work(assets):
        surface = gb.Surface(quotes(5, 9))
        calls.clear()
        assert len(local_vol(assets, vol_surface=surface).fields) == assets
        return len(calls)

    assert 0 < work(16) <= 8 * work(2)
