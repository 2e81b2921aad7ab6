"""These tests check every clause of a note in every engine, and the payment lag of every contract."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

import gpu_barrier as gb
from fixtures.smiles import heston, local_vol
from gpu_barrier.answers.choosing import applicable
from gpu_barrier.contracts.parts.base import resolve
from tests.contracts import plain_notes
from tests.contracts.plain_notes import draw_terms, note
from tests.contracts.test_term_sheets import walk
from tests.engines.agreement import GREEKS, assert_clear_of_zero
from tests.engines.selection import cases, contract_cases
from tests.engines.test_against_each_other import CONTRACTS, MODELS
from tests.helpers import answer, assert_within_error, quietly, run

MARKET = {"rate": 0.04, "dividend": 0.02}
MODEL = gb.BlackScholes(spot=100, vol=0.27, **MARKET)
TIMES = np.arange(1, plain_notes.KNOCK_IN_DATES + 1) / plain_notes.KNOCK_IN_DATES * plain_notes.MATURITY
REPORTS = ("by_date", "cash_flows", "knock_in", "loss", "life")
SIMULATION = gb.MonteCarlo(paths=2**17, backend="cpu")


@cache
def paths(*vols):
    """Return performances in percent, with shape (knock-in dates, assets, paths)."""
    return 100 * np.array(list(walk(TIMES, vols, 0.02, 0.5, paths=2**19 // len(vols))))


def assert_matches(found, values):
    """Assert that a result agrees with the mean of independent `values`, within their combined error."""
    assert_within_error(
        replace(found, error=np.hypot(found.error, values.std() / len(values) ** 0.5)), values.mean()
    )


def assert_same_report(found, right, errors):
    assert_within_error(found, right.value, errors)
    for field in REPORTS:
        within = errors * np.max(getattr(found, f"{field}_error")) + 1e-9
        assert getattr(found, field) == pytest.approx(getattr(right, field), abs=within), field
        assert within < 0.05 * max(1, np.max(getattr(right, field))), field


@pytest.mark.parametrize("number", cases(range(80), quick=range(12)))
def test_a_note_pays_what_the_docs_say_on_every_path(number):
    """A `Payoff` on the same dates sees the same paths, so no noise hides a clause that is worth little."""
    terms = draw_terms(np.random.default_rng(number))
    plain = gb.Payoff(
        lambda seen: plain_notes.values(terms, seen.prices[:, 0], 0.04) / seen.discounts[-1],
        dates=plain_notes.KNOCK_IN_DATES,
        maturity=plain_notes.MATURITY,
    )
    method = replace(SIMULATION, paths=4096, precision="float64")
    found, right = (gb.evaluate(each, MODEL, method).value for each in (note(terms), plain))
    assert found == pytest.approx(right, abs=1e-9)


# Between them, the quick notes have every clause and every sampler.
@pytest.mark.parametrize("number", cases(range(80), quick=[0, 1, 3, 7, 8]))
def test_one_asset_in_every_engine(number):
    terms = draw_terms(np.random.default_rng(number))
    exact = gb.evaluate(note(terms), MODEL, gb.Exact())
    assert_matches(exact, plain_notes.values(terms, paths(0.27)[:, 0], 0.04))
    assert_same_report(gb.evaluate(note(terms), MODEL, gb.FiniteDifferences()), exact, 1)
    sampler = ("philox", "antithetic", "sobol")[number % 3]
    assert_same_report(gb.evaluate(note(terms), MODEL, replace(SIMULATION, sampler=sampler)), exact, 5.5)


@pytest.mark.parametrize("number", cases(range(40), quick=range(4)))
def test_each_basket(number):
    terms, each, weights = draw_terms(np.random.default_rng(number)), paths(0.2, 0.3, 0.35), [0.5, 0.3, 0.2]
    basket, performances = [
        ({"basket": "worst"}, each.min(axis=1)),
        ({"basket": "best"}, each.max(axis=1)),
        ({"basket": "arithmetic", "weights": weights}, np.average(each, 1, weights)),
        ({"basket": "geometric"}, np.exp(np.log(each).mean(axis=1))),
    ][number % 4]
    model = gb.BlackScholes(spot=[100] * 3, vol=[0.2, 0.3, 0.35], correlation=0.5, **MARKET)
    assert_matches(
        gb.evaluate(note(terms, **basket), model, SIMULATION), plain_notes.values(terms, performances, 0.04)
    )


@pytest.mark.parametrize("number", cases(range(24), quick=[1, 2]))
def test_under_local_vol_and_heston_with_cash_dividends(number):
    terms = draw_terms(np.random.default_rng(number), issuer=number % 4 > 1)
    model = (local_vol, heston)[number % 2](cash_dividends={0.5: 2, 1.2: 2})
    grid = quietly(note(terms), model, gb.FiniteDifferences(nodes=121))
    found = quietly(note(terms), model, replace(SIMULATION, paths=2**16))
    within = 4.5 * found.error + found.bias + grid.error
    # A simulated issuer's rule for calling does not see the variance, so it may leave the value higher.
    assert -within < found.value - grid.value < within + 0.5 * bool(found.is_upper_bound)


@pytest.mark.parametrize("number", cases(range(48), quick=range(3)))
def test_the_issuers_call_in_every_engine(number):
    contract = note(draw_terms(np.random.default_rng(number), issuer=True))
    exact, grid = (gb.evaluate(contract, MODEL, each) for each in (gb.Exact(), gb.FiniteDifferences()))
    assert_within_error(grid, exact.value, 1)
    assert grid.by_date == pytest.approx(exact.by_date, abs=1e-3)
    simulated = gb.evaluate(contract, MODEL, replace(SIMULATION, paths=2**19))
    assert -4.5 * simulated.error < simulated.value - exact.value < 0.05 + 4.5 * simulated.error
    assert (simulated.is_upper_bound, exact.is_upper_bound) == (True, None)


def test_one_issuers_call_against_an_integral():
    """After a year the issuer pays the coupon, and then either repays 100 or owes 108 less a put."""
    contract = gb.Note(
        maturity=2, dates=2, coupon=0.08, coupon_level=0, call_level="issuer", knock_in_level=100
    )
    z = np.linspace(-9, 9, 400_001)
    upper = (-0.01645 + 0.27 * z + 0.02 + 0.03645) / 0.27
    put = np.exp(-0.04) * norm.cdf(0.27 - upper) - np.exp(-0.01645 + 0.27 * z - 0.02) * norm.cdf(-upper)
    right = np.exp(-0.04) * (
        8 + np.trapezoid(np.minimum(100, 108 * np.exp(-0.04) - 100 * put) * norm.pdf(z), z)
    )
    assert gb.evaluate(contract, MODEL).value == pytest.approx(right, abs=1e-8)


@pytest.mark.parametrize(
    ("key", "call"),
    cases(
        product(["coupon", "participation"], [110, "issuer"]),
        quick=[("coupon", 110), ("participation", 110), ("participation", "issuer")],
    ),
)
def test_solving(key, call):
    contract = note(
        {"coupon": 0.03, "coupon_level": 80, "participation": 0.1, "knock_in_level": 60},
        call_level=call,
        first_call=1,
    )
    found = gb.solve(contract, MODEL, key, target=98)
    assert gb.evaluate(replace(contract, **{key: found.solution}), MODEL).value == pytest.approx(98, abs=1e-7)


def test_solving_for_participation_fails_if_the_issuer_calls_before_it_is_paid():
    contract = note(
        {"coupon": 0, "participation": 0, "participation_by_date": [None] * 3 + [100]}, call_level="issuer"
    )
    with pytest.raises(gb.InputError, match="the issuer calls before any participation"):
        gb.solve(contract, MODEL, "participation", 150)


def test_greeks_of_a_lizard_agree_between_engines():
    contract = note(
        {"coupon": 0.1, "call_level": 100, "knock_in_level": 70, "knock_in_dates": 12},
        lizard_by_date=[85, 80, None, None],
        payment_lag=0.2,
    )
    exact, grid = (
        gb.evaluate(contract, MODEL, each, greeks=True)
        for each in (gb.Exact(), gb.FiniteDifferences(nodes=401))
    )
    simulated = gb.evaluate(contract, MODEL, replace(SIMULATION, paths=2**15), greeks=True)
    for greek in GREEKS:
        for found, errors in ((grid, 1), (simulated, 4.5)):
            allowed = errors * getattr(found, f"{greek}_error")
            assert abs(getattr(found, greek) - getattr(exact, greek)) < allowed, greek
            assert_clear_of_zero(getattr(exact, greek), allowed, greek)


@pytest.mark.parametrize(
    "method", [gb.Exact(), gb.FiniteDifferences(), SIMULATION], ids=lambda each: each.name
)
def test_a_live_lizard_equals_a_new_one_on_its_remaining_dates(method):
    common = {"maturity": 1, "knock_in_level": 60, "initial": 110, "call_level": 105, "coupon_per": "period"}
    live = gb.Note(
        start=-0.5, dates=3, coupon=0.05, knock_in_dates=6, lizard_by_date=[99, 88, 77], lowest_so_far=85,
        payment_lag=0.1, amount_due=3, **common,
    )  # fmt: skip
    new = gb.Note(dates=2, coupon_by_date=[0.1, 0.075], knock_in_dates=4, lizard_by_date=[None, 77], **common)
    right = np.exp(-0.004) * (3 + gb.evaluate(new, MODEL).value)
    assert_within_error(gb.evaluate(live, MODEL, method), right)


@pytest.mark.parametrize("method", [gb.Exact(), gb.MonteCarlo(paths=64)], ids=lambda each: each.name)
@pytest.mark.parametrize(("strict", "right"), [(False, 72), (True, 102)])
def test_a_fixing_on_the_level(method, strict, right):
    terms = {"start": -1, "maturity": 0, "dates": 4, "initial": 100, "coupon": 0.02, "coupon_per": "period"}
    contract = gb.Note(
        coupon_level=gb.Relative(0.7), knock_in_level=gb.Relative(0.7), strict_knock_in=strict, **terms
    )
    assert gb.evaluate(contract, replace(MODEL, spot=70), method).value == pytest.approx(right)
    if method.name == "mc":
        pair = replace(MODEL, spot=[70, 70], correlation=0)
        assert gb.evaluate(replace(contract, basket="arithmetic"), pair, method).value == pytest.approx(right)


def test_a_coupon_level_of_zero_is_met_by_a_price_below_zero():
    contract = gb.Note(maturity=1, dates=2, coupon=0.1, coupon_level=gb.Relative(0))
    assert gb.evaluate(contract, gb.Bachelier(spot=100, vol=300)).value == pytest.approx(110)


@pytest.mark.parametrize(
    "name",
    contract_cases(
        [name for name in CONTRACTS if not name.startswith(("hit", "pinned"))], also=["out, continuous"]
    ),
)
def test_a_lag_at_a_flat_rate_discounts_every_kind_by_every_method(name):
    contract, model = CONTRACTS[name], MODELS["black-scholes"]
    quick = {"mc": gb.MonteCarlo(paths=512, steps=4, backend="cpu"), "pde": gb.FiniteDifferences(nodes=101)}
    for method in applicable(resolve(contract, model), model):
        if method.name != "mvn" or name == "binary":
            each = quick.get(method.name, method)
            plain, lagged = (
                quietly(replace(contract, payment_lag=lag), model, each).value for lag in (0, 0.25)
            )
            assert lagged == pytest.approx(np.exp(-0.02) * plain, rel=1e-9), method.name


@pytest.mark.parametrize(
    "method", [gb.Exact(), gb.FiniteDifferences(), SIMULATION], ids=lambda each: each.name
)
def test_a_lag_under_a_curve_discounts_a_hit_to_its_own_payment(method):
    """The forward rate is 0 for half a year and then 10%, so a half-year lag is like a flat rate of 10%."""
    model = gb.Bachelier(spot=100, vol=20, rate=gb.Curve([0.5, 1], [0, 0.05]))
    touch = gb.Touch(gb.Barrier(upper=110), knock="in", pay_at="hit", maturity=1)
    found = quietly(replace(touch, payment_lag=0.5), model, method)
    assert_within_error(
        replace(found, error=found.error + 1e-9), gb.evaluate(touch, replace(model, rate=0.1)).value
    )


def test_a_barrier_hit_today_is_paid_after_the_lag_too():
    touch = gb.Touch(gb.Barrier(upper=90), knock="in", pay_at="hit", maturity=1, payment_lag=0.5)
    for model, method in (
        (MODEL, gb.Exact()),
        (MODEL, gb.FiniteDifferences()),
        (local_vol(rate=0.04), None),
        (MODEL, SIMULATION),
    ):
        assert quietly(touch, model, method).value == pytest.approx(np.exp(-0.02))


def test_business_days_and_first_calls_follow_the_calendar():
    dated = "--spot 100 --vol 0 --rate 5% --valuation-date 2027-06-29 --holidays 2027-12-31,2028-12-25"
    found = answer(
        f"price note {dated} --maturity 1Y --dates quarterly --coupon 0 --call-level 90% --first-call 6M "
        "--payment-lag 2BD"
    )
    assert found["schedule"]["payment_dates"][:2] == ["2027-10-01", "2028-01-03"]
    assert found["value"] == pytest.approx(100 * np.exp(-0.05 * 188 / 365))
    touch = answer(f"price touch {dated} --knock out --lower 50 --maturity 2027-12-29 --payment-lag 2BD")
    assert touch["value"] == pytest.approx(np.exp(-0.05 * 188 / 365))


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("", "coupon is missing"),
        ("--coupon-by-date 5%,6%", "coupon_by_date has 2 entries for 4 dates"),
        ("--coupon 0 --coupon-by-date 1%,1%,1%,1%", "coupon and coupon_by_date are both given"),
        ("--premium-by-date 1%,1%,1%,1%", "never called"),
        ("--coupon 0 --call-level 100% --call-dates 3", "call_dates has a date at 0.333333"),
        ("--coupon 0 --call-level 100% --first-call 2Y", "first_call comes after"),
        ("--coupon 0 --loss-gearing 1", "loss_gearing matters only after a knock-in"),
        ("--coupon 0 --knock-in-level 70% --capital-floor 80", "Write it like 80%"),
        ("--coupon 0 --participation-cap 120%", "participation is missing"),
        ("--coupon 0 --participation 1 --participation-cap 90%", "not above the level"),
        ("--coupon 0 --lizard-by-date 80%,none,none,none", "knock_in_dates is maturity"),
        (
            "--coupon 0 --lizard-by-date 80%,none,none,none --knock-in-dates 8 --coupon-level 70%",
            "for a snowball",
        ),
        (
            "--coupon 0 --lizard-by-date 60%,none,none,none --knock-in-dates 8 --knock-in-level 70%",
            "below the knock-in",
        ),
        (
            "--coupon 0 --lizard-by-date none,80%,none,none --knock-in-dates 8 --start -0.2",
            "lowest_so_far is missing",
        ),
        (
            "--coupon 0 --lizard-by-date 80%,none,none,none --knock-in-dates 8 --call-level issuer",
            "issuer's call",
        ),
        ("--coupon 0 --payment-dates 1,1", "payment_dates has 2 entries. Give 4"),
        ("--coupon 0 --payment-dates 0.2,1,1,1", "before its observation"),
        ("--coupon 0 --payment-dates 1,1,1,1 --payment-lag 7D", "both given"),
        ("--coupon 0 --payment-lag 5BD", "needs valuation_date"),
        ("--coupon 0 --amount-due 3", "for a live note"),
        ("--coupon 0 --weights 1", "weights are for a basket that is a mean"),
        (
            "--coupon 0 --spot 100,50 --correlation 0 --basket best --call-level 90",
            "call_level differs between the assets",
        ),
        (
            "--coupon 0 --spot 1,1 --correlation 0 --basket best --knock-in-level 70% --knock-in-dates "
            "continuous",
            "needs basket worst",
        ),
    ],
)
def test_terms_that_contradict_each_other(flags, named):
    done = run(f"price note --spot 100 --vol 0.2 --maturity 1 --dates 4 {flags}")
    assert (done.status, named in done.err) == (2, True), done.err
