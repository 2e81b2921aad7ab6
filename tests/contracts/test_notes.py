"""These tests check notes against their term sheets, applied to each path in plain numpy."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

import gpu_barrier as gb
from tests import oracles
from tests.engines.test_against_each_other import MODELS
from tests.engines.test_simulation import assert_keeps_to_the_array_api
from tests.helpers import answer, assert_within_error, quietly, run

MODEL = gb.BlackScholes(spot=100, vol=0.25, rate=0.03, dividend=0.01)
SNOWBALL = gb.Note(
    maturity=1, dates=4, call_by_date=[None, 100, 97, 94], coupon=0.08, knock_in_level=80, knock_in_dates=12
)
NOTES = {
    "snowball": SNOWBALL,
    "no final coupon": replace(SNOWBALL, final_coupon=False, strike=90, notional=1000),
    "at maturity": replace(SNOWBALL, knock_in_dates=1),
    "phoenix": replace(SNOWBALL, coupon_level=90),
    "memory": replace(SNOWBALL, coupon_level=95, memory=True),
    "knocked in": replace(SNOWBALL, touched=True),
    "live snowball": replace(SNOWBALL, start=-1, call_by_date=[100, 100, 103, 100], knock_in_dates=24),
    "live phoenix": replace(
        SNOWBALL, start=-1, coupon_level=95, memory=True, coupons_owed=2, knock_in_dates=24
    ),
}


def by_the_term_sheet(note, worst):
    """Return each path's value, calls, cash flows, knock-in, loss and life, by the result's field names.

    `worst` is the worst performance in percent, with a row for each path and a column for each month.
    """
    months = np.linspace(12 * note.start, 12, 5)[1:].round().astype(int)
    monitored = np.linspace(12 * note.start, 12, note.knock_in_dates + 1).round().astype(int)
    live, life, knocked = np.ones(len(worst), bool), np.ones(len(worst)), np.full(len(worst), note.touched)
    period, calls, flows = note.notional * note.coupon * (1 - note.start) / 4, [], []
    owed = np.full(len(worst), note.coupons_owed * period)
    for month, level in zip(months, note.call_by_date, strict=True):
        if month <= 0:
            continue
        price = worst[:, month - 1]
        knocked |= live & (
            worst[:, [each - 1 for each in monitored if 0 < each <= month]] <= note.knock_in_level
        ).any(axis=1)
        called = live & (price >= (level or np.inf))
        accrued = 0 if note.coupon_level else note.notional * note.coupon * (month / 12 - note.start)
        flow = called * (note.notional + accrued)
        if note.coupon_level:
            paid = live & (price >= note.coupon_level)
            flow, owed = flow + paid * (period + owed), np.where(paid, 0, owed + period) * note.memory
        live, life = live & ~called, np.where(called, month / 12, life)
        calls.append(called)
        flows.append(flow)
    strike = 100 if isinstance(note.strike, gb.Relative) else note.strike
    repaid = np.where(
        knocked, note.notional * np.minimum(price / strike, 1), note.notional + accrued * note.final_coupon
    )
    flows[-1] = flows[-1] + live * repaid
    value = np.exp(-0.03 * months[months > 0] / 12) @ flows
    return {
        "value": value,
        "by_date": calls,
        "cash_flows": flows,
        "knock_in": knocked,
        "loss": live & (repaid < note.notional),
        "life": life,
    }


@cache
def monthly(assets):
    """Return the worst performance in percent, with shape (paths, months), at a correlation of 0.5."""
    correlations = 0.5 + 0.5 * np.eye(assets)
    steps = np.random.default_rng(2).multivariate_normal(np.zeros(assets), correlations, (150_000, 12))
    return 100 * np.exp(np.cumsum(0.25 * steps / np.sqrt(12) + (0.02 - 0.25**2 / 2) / 12, axis=1)).min(axis=2)


@pytest.mark.parametrize("name", NOTES)
@pytest.mark.parametrize("assets", [1, 3])
def test_every_field_of_the_result_against_the_term_sheet(name, assets):
    model = replace(MODEL, spot=[100] * assets, correlation=0.5)
    plain = by_the_term_sheet(NOTES[name], monthly(assets))
    for method in [gb.MonteCarlo(backend="cpu", paths=150_000), *[gb.Exact()] * (assets == 1)]:
        result = gb.evaluate(NOTES[name], model, method)
        for field, samples in plain.items():
            samples = np.array(samples, float)
            error = np.hypot(
                stats.sem(samples, axis=-1), getattr(result, f"{field}_error".removeprefix("value_")) or 0
            )
            assert (np.abs(getattr(result, field) - samples.mean(axis=-1)) <= 4.5 * error + 1e-12).all(), (
                field
            )


def test_a_note_that_cannot_be_called_is_a_bond_less_a_knock_in_put():
    note = gb.Note(maturity=1, dates=4, coupon=0, knock_in_level=80, knock_in_dates=50)
    _, prices, masses = oracles.black_scholes_pass(0.25, 0.02, np.arange(1, 51) / 50, 80, kinks=[100])
    put = oracles.vanilla("put", 100, 100, 0.25, 1, 0.03, 0.01) - np.exp(-0.03) * masses @ (
        100 - prices
    ).clip(0)
    assert gb.evaluate(note, MODEL).value == pytest.approx(100 * np.exp(-0.03) - put, abs=1e-9)
    always = gb.formulas.barrier_option(
        knock="in",
        option="put",
        spot=100,
        strike=100,
        vol=0.25,
        maturity=1,
        lower=80,
        rate=0.03,
        dividend=0.01,
    )
    assert gb.evaluate(replace(note, knock_in_dates="continuous"), MODEL).value == pytest.approx(
        100 * np.exp(-0.03) - always, abs=1e-9
    )


def test_a_phoenix_with_no_call_is_a_strip_of_digitals():
    times = np.arange(1, 5) / 4
    above = stats.norm.cdf((np.log(100 / 90) + (0.02 - 0.25**2 / 2) * times) / (0.25 * np.sqrt(times)))
    found = gb.evaluate(gb.Note(maturity=1, dates=4, coupon=0.08, coupon_level=90), MODEL)
    assert found.cash_flows == pytest.approx(2 * above + [0, 0, 0, 100], abs=1e-10)


@pytest.mark.parametrize("model", ["bachelier", "displaced", "curves"])
@pytest.mark.parametrize("monitored", ["continuous", [0.1, 0.6, 0.8]])
def test_other_models_and_knock_ins(model, monitored):
    note = replace(NOTES["memory"], knock_in_dates=monitored, times=[0.2, 0.5, 0.7, 0.9], dates=None)
    exact, simulated = (
        gb.evaluate(note, MODELS[model], method)
        for method in (gb.Exact(), gb.MonteCarlo(backend="cpu", paths=300_000))
    )
    assert_within_error(simulated, exact.value)
    assert abs(simulated.knock_in - exact.knock_in) < 4.5 * simulated.knock_in_error


@pytest.mark.parametrize("method", [gb.Exact(), gb.MonteCarlo(backend="cpu", paths=100)])
def test_no_volatility_and_no_time(method):
    still = replace(MODEL, vol=0, rate=0, dividend=0)
    # A price exactly at the call level triggers the call.
    assert quietly(SNOWBALL, still, method).value == pytest.approx(104)
    # A spot of 80 knocks in, but it is the initial price too, so the note repays par.
    assert quietly(SNOWBALL, replace(still, spot=80), method).value == pytest.approx(100)
    last_day = replace(SNOWBALL, start=-1, maturity=0, initial=100)
    for spot, right in ((95, 108), (85, 108), (75, 75)):
        assert quietly(last_day, replace(MODEL, spot=spot), method).value == pytest.approx(right)


def test_the_payoff_keeps_to_the_array_api():
    assert_keeps_to_the_array_api(NOTES["live phoenix"], replace(MODEL, spot=[100, 105], correlation=0.3))


@pytest.mark.cuda
@pytest.mark.parametrize(("name", "assets"), [("snowball", 1), ("live phoenix", 3)])
def test_notes_on_cuda(name, assets):
    model = replace(MODEL, spot=[100] * assets, correlation=0.5)
    cuda, cpu = (
        gb.evaluate(NOTES[name], model, gb.MonteCarlo(paths=3001, backend=each)) for each in ("cuda", "cpu")
    )
    assert abs(cuda.value - cpu.value) < 0.1 * cpu.error
    assert cuda.by_date == pytest.approx(cpu.by_date, abs=2 / 3001)


NOTE = "price note --spot 100 --vol 25% --rate 3% --maturity 1 --dates 4"
NOTE += " --call-level 100% --knock-in-level 70% --knock-in-dates 12"
CALL = "price barrier --knock out --option call --spot 100 --strike 100 --rate 5% --maturity 1"


@pytest.mark.parametrize(
    ("terms", "key", "solution"),
    [
        (NOTE, "coupon", 0.11),
        (f"{NOTE} --coupon 8%", "knock-in-level", 66),
        (f"{NOTE} --coupon 8%", "vol", 0.33),
        (f"{CALL} --vol 0.2", "lower", 93),
    ],
)
def test_solving_finds_the_value_that_was_put_in(terms, key, solution):
    target = answer(f"{terms} --{key} {solution}")["value"]
    found = answer(f"{terms} --solve {key} --target {target!r}")
    assert (found["solution"], found["value"]) == pytest.approx((solution, target), abs=1e-7)


def test_solving_by_simulation_has_an_error_and_gives_a_performance_for_a_basket():
    right = answer(f"{NOTE} --coupon 8% --solve knock_in_level")["solution"] / 100
    found = answer(
        f"{NOTE} --coupon 8% --solve knock_in_level --spot 50,200 --correlation 1 --backend cpu --paths 5e4"
    )
    assert abs(found["solution"] - right) < 4.5 * found["solution_error"] < 0.03


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (f"{CALL} --vol 0.2 --solve lower --target 50", ["no solution", "stays between"]),
        (f"{CALL} --upper 120 --solve vol --target 5", ["more than one"]),
        (f"{CALL} --vol 0.2 --solve upper --target 0", ["more than one"]),
        (f"{CALL} --vol 0.2 --solve lower", ["target is missing"]),
        (f"{CALL} --vol 0.2 --lower 90 --solve coupon --target 1", ["not a term"]),
        (f"{NOTE} --coupon-level 1e4% --solve coupon", ["no solution", "never paid"]),
        (NOTE, ["coupon is missing"]),
        (f"{NOTE} --coupon 8% --memory", ["coupon_level"]),
        (f"{NOTE} --coupon 8% --coupon-level 80% --memory --coupons-owed 1", ["only 0 dates"]),
        (f"{NOTE} --coupon 8% --start 1M", ["start"]),
        (f"{NOTE} --coupon 8% --method bgk", ["exact", "mc"]),
    ],
)
def test_refusals(arguments, words):
    done = run(arguments)
    assert done.status == 2
    assert all(word in done.err for word in words), done.err
