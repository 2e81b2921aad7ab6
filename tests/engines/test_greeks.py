"""These tests check delta, gamma, vega, rho and theta by each method, and their errors."""

from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest

import gpu_barrier as gb
from tests import oracles
from tests.contracts.test_notes import NOTES, SNOWBALL
from tests.engines.agreement import GREEKS, assert_agree, assert_clear_of_zero
from tests.engines.test_against_each_other import CONTRACTS, MODELS
from tests.engines.test_simulation import StrictBackend, assert_standard_normal, resolve, simulate
from tests.helpers import answer

MODEL = MODELS["black-scholes"]


def up_and_out(spot, vol, rate, maturity):
    """Return the price of an up-and-out call, struck at 100 with a barrier at 120, in 40 digits.

    By reflection, it is the call that pays only below 120, less that call's image in the barrier.
    """

    def capped(price):
        deviation, forward = vol * mp.sqrt(maturity), price * mp.exp(rate * maturity)
        low, high = (mp.log(forward / level) / deviation + deviation / 2 for level in (100, 120))
        return forward * (mp.ncdf(low) - mp.ncdf(high)) - 100 * (
            mp.ncdf(low - deviation) - mp.ncdf(high - deviation)
        )

    return mp.exp(-rate * maturity) * (
        capped(spot) - (120 / spot) ** (2 * rate / vol**2 - 1) * capped(120**2 / spot)
    )


@pytest.mark.parametrize("spot", [100, 119, 119.99, 120 - 1e-9])
@pytest.mark.parametrize(("vol", "maturity"), [(0.2, 1), (0.03, 2), (0.4, 1 / 365)])
def test_exact_greeks_however_near_the_barrier(spot, vol, maturity):
    option = gb.BarrierOption(
        gb.Barrier(upper=120), knock="out", option="call", strike=100, maturity=maturity
    )
    result = gb.evaluate(option, gb.BlackScholes(spot=spot, vol=vol, rate=0.05), greeks=True)
    orders = (1, 0, 0, 0), (2, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1)
    for greek, order in zip(GREEKS, orders, strict=True):
        right = float(mp.diff(up_and_out, (spot, vol, 0.05, maturity), order)) * (
            -1 if greek == "theta" else 1
        )
        assert (
            abs(getattr(result, greek) - right) <= getattr(result, f"{greek}_error") < 1e-3 * (1 + abs(right))
        ), greek


def test_on_the_barrier_the_greeks_are_those_after_the_hit():
    option = gb.BarrierOption(gb.Barrier(lower=100), knock="in", option="put", strike=105, maturity=1)
    right = (
        oracles.vanilla("put", 100.001, 105, 0.3, 1, 0.08, 0.03)
        - oracles.vanilla("put", 99.999, 105, 0.3, 1, 0.08, 0.03)
    ) / 0.002
    assert gb.evaluate(option, MODEL, greeks=True).delta == pytest.approx(right, abs=1e-8)


@pytest.mark.parametrize(
    "name",
    [name for name in CONTRACTS if "pinned" not in name and not name.endswith(("corridor", "periods"))]
    + list(NOTES)[:5],
)
def test_the_greeks_satisfy_the_pricing_equation(name):
    contract, model = (
        (CONTRACTS | NOTES)[name],
        MODELS["curves" if name.endswith("dates") else "black-scholes"],
    )
    vol, rate, dividend = (
        np.atleast_1d(getattr(term, "values", term))[0] for term in (model.vol, model.rate, model.dividend)
    )
    found = gb.evaluate(contract, model, greeks=True)
    right = (
        rate * found.value * (not name.startswith("hit"))
        - (rate - dividend) * 100 * found.delta
        - (100 * vol) ** 2 / 2 * found.gamma
    )
    assert found.theta == pytest.approx(right, abs=2e-5)


def test_vega_and_rho_shift_whole_curves_and_relative_levels_stay_put():
    terms = "price touch --knock in --lower 90% --initial 100 --maturity 1 --dates 6"
    found = answer(f"{terms} --spot 100 --vol-curve 6M:20%,1Y:30% --rate-curve 6M:2%,1Y:4% --greeks")

    def value(spot=0.0, vol=0.0, rate=0.0):
        return answer(
            f"{terms} --spot {100 + spot} --vol-curve 6M:{0.2 + vol},1Y:{0.3 + vol} --rate-curve "
            f"6M:{0.02 + rate},1Y:{0.04 + rate}"
        )["value"]

    for greek, key in (("delta", "spot"), ("vega", "vol"), ("rho", "rate")):
        assert found[greek] == pytest.approx((value(**{key: 1e-5}) - value(**{key: -1e-5})) / 2e-5, abs=1e-7)


def test_a_fresh_floating_lookback_scales_with_the_spot():
    found = gb.evaluate(gb.Lookback(option="put", maturity=1), MODEL, greeks=True)
    assert found.delta == pytest.approx(found.value / 100, abs=1e-7)


def test_with_no_volatility_or_no_time():
    option = gb.BarrierOption(gb.Barrier(lower=80), knock="out", option="call", strike=90, maturity=1)
    still = gb.evaluate(option, replace(MODEL, vol=0), greeks=True)
    assert (still.delta, still.gamma, still.rho) == pytest.approx(
        (np.exp(-0.03), 0, 90 * np.exp(-0.08)), abs=1e-7
    )
    assert gb.evaluate(replace(option, maturity=0), MODEL, greeks=True).delta == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("method", [gb.BGK(), gb.FiniteDifferences()])
def test_greeks_by_bgk_and_by_finite_differences_match_the_exact_ones(method):
    option = gb.BarrierOption(
        gb.Barrier(lower=80, dates=100 if method.name == "bgk" else None),
        knock="out",
        option="call",
        strike=95,
        maturity=1,
    )
    found, exact = (gb.evaluate(option, MODEL, each, greeks=True) for each in (method, gb.Exact()))
    for greek in GREEKS:
        right = getattr(exact, greek)
        allowed = getattr(found, f"{greek}_error") or 0.01 * abs(right)
        assert getattr(found, greek) == pytest.approx(right, abs=allowed), greek
        assert_clear_of_zero(right, allowed, greek)


NEAR = replace(MODEL, spot=82)
SIMULATED = {
    "note near its knock-in": (replace(NOTES["memory"], initial=100), NEAR),
    "digital near its barrier": (
        gb.BarrierOption(
            gb.Barrier(lower=81, dates=8),
            knock="out",
            option="call",
            strike=90,
            pays="cash",
            rebate=0.3,
            maturity=1,
        ),
        NEAR,
    ),
    "continuous": (
        gb.BarrierOption(gb.Barrier(lower=81.9), knock="in", option="put", strike=90, maturity=1),
        NEAR,
    ),
    "range": (CONTRACTS["range, dates"], MODEL),
}


@pytest.mark.parametrize("name", SIMULATED)
@pytest.mark.exhaustive
def test_each_simulated_greeks_error_is_honest_over_many_seeds(name):
    exact = gb.evaluate(*SIMULATED[name], greeks=True)
    results = [
        gb.evaluate(
            *SIMULATED[name], gb.MonteCarlo(backend="cpu", paths=4000, seed=seed, threads=1), greeks=True
        )
        for seed in range(60)
    ]
    for greek in GREEKS:
        assert_standard_normal(
            [
                (getattr(each, greek) - getattr(exact, greek)) / getattr(each, f"{greek}_error")
                for each in results
            ]
        )


@pytest.mark.parametrize(
    ("name", "spot", "near_zero"),
    [
        ("first exercise", 85, []),
        ("binary", 90, []),
        ("hindsight, dates", 100, []),
        ("floating lookback, continuous", 100, []),
        ("pinned, dates", 100, ["rho"]),
        ("hit, corridor", 88, []),
        pytest.param("first exercise", 100, ["gamma"], marks=pytest.mark.exhaustive),
        pytest.param("binary", 100, ["delta"], marks=pytest.mark.exhaustive),
        pytest.param("hit, corridor", 100, ["delta", "rho"], marks=pytest.mark.exhaustive),
    ],
)
def test_simulated_greeks_of_the_other_contracts(name, spot, near_zero):
    """`near_zero` lists the Greeks that are too small at this spot for the simulation to tell from zero."""
    exact, found = (
        gb.evaluate(CONTRACTS[name], replace(MODEL, spot=spot), each, greeks=True)
        for each in (gb.Exact(), gb.MonteCarlo(backend="cpu", paths=100_000))
    )
    for greek in GREEKS:
        right = getattr(exact, greek)
        allowed = 4.5 * getattr(found, f"{greek}_error") + 1e-3 * abs(right) + 1e-7
        assert abs(getattr(found, greek) - right) < allowed, greek
        if greek not in near_zero:
            assert_clear_of_zero(right, allowed, greek)


def test_smoothing_keeps_the_errors_of_a_digitals_greeks_small():
    found = gb.evaluate(
        *SIMULATED["digital near its barrier"], gb.MonteCarlo(backend="cpu", paths=20_000), greeks=True
    )
    assert (found.delta_error < 5e-4, found.gamma_error < 2e-4) == (True, True)
    exact = gb.evaluate(*SIMULATED["digital near its barrier"], greeks=True)
    assert_agree(found, exact, ("delta", "vega", "rho", "theta"))


def test_greeks_by_asset():
    """The assets are independent, so the probability of no hit is the product of their own."""
    barrier, vols = gb.Barrier(lower=90, dates=5), (0.2, 0.35)
    singles = [
        gb.evaluate(
            gb.Touch(barrier, knock="out", maturity=1), gb.BlackScholes(spot=100, vol=vol), greeks=True
        )
        for vol in vols
    ]
    model = gb.BlackScholes(spot=[100, 100], vol=vols, correlation=0)
    found = gb.evaluate(
        gb.Touch(barrier, knock="out", maturity=1),
        model,
        gb.MonteCarlo(backend="cpu", paths=2**19),
        greeks=True,
    )
    for greek in GREEKS:
        right = [getattr(own, greek) * other.value for own, other in zip(singles, singles[::-1], strict=True)]
        if greek in ("rho", "theta"):
            # The assets share these. Each single rho includes the discount, which the pair has only once.
            right = sum(right) + (greek == "rho") * singles[0].value * singles[1].value
        allowed = 4.5 * np.array(getattr(found, f"{greek}_error"))
        assert (np.abs(np.subtract(getattr(found, greek), right)) < allowed).all(), greek
        assert_clear_of_zero(right, allowed, greek)


@pytest.mark.cuda
@pytest.mark.parametrize(
    ("sampler", "greeks"), [("antithetic", True), pytest.param("sobol", False, marks=pytest.mark.exhaustive)]
)
def test_smoothing_and_samplers_on_cuda(sampler, greeks):
    option = replace(CONTRACTS["out, dates"], barrier=gb.Barrier(lower=85, dates=2))
    cuda, cpu = (
        gb.evaluate(option, MODEL, gb.MonteCarlo(paths=512, sampler=sampler, backend=each), greeks=greeks)
        for each in ("cuda", "cpu")
    )
    for field, error in [("value", "error"), *((greek, f"{greek}_error") for greek in GREEKS * greeks)]:
        assert abs(getattr(cuda, field) - getattr(cpu, field)) < 0.1 * getattr(cpu, error)


@pytest.mark.parametrize("contract", [SNOWBALL, CONTRACTS["out, dates"], CONTRACTS["range, dates"]])
def test_conditioning_keeps_to_the_array_api(contract):
    method = gb.MonteCarlo(backend="cpu", paths=256, sampler="sobol")
    strict = simulate(resolve(contract, MODEL), MODEL, method, backend=StrictBackend())
    assert strict.value == pytest.approx(gb.evaluate(contract, MODEL, method).value, rel=1e-9)
