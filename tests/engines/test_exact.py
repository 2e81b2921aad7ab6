"""These tests check the exact method and its stated error against identities and independent quadrature."""

import tracemalloc
from itertools import product

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import gpu_barrier as gb
from tests import oracles
from tests.engines.selection import cases

MODEL = gb.BlackScholes(spot=100, vol=0.3, rate=0.05, dividend=0.01)
STANDARD = gb.Bachelier(spot=0, vol=1)
HOUR = 1 / 8760
UNEVEN = [0.06, 0.07, 0.5, 0.52, 0.9, 1.0]


def assert_exact(result, right, relative=False):
    """Assert that the exact method answered, that its error covers `right`, and that the error is tiny."""
    assert result.method == "exact"
    assert abs(result.value - right) <= result.error + 1e-13 * (abs(right) if relative else 1 + abs(right))
    assert result.error < (1e-9 * right if relative else 1e-9 * (10 + abs(right)))


@pytest.mark.parametrize("dates", [1, 2, 50, 1000, pytest.param(10_000, marks=pytest.mark.exhaustive)])
def test_a_walk_from_its_barrier_against_sparre_andersens_theorem(dates):
    assert_exact(
        gb.evaluate(gb.Hit(gb.Barrier(lower=0, dates=dates), maturity=1), STANDARD),
        1 - oracles.sparre_andersen(dates),
    )


@pytest.mark.parametrize("dates", [2, 7, 300])
def test_a_pinned_walk_stays_above_its_chord_once_in_n_times(dates):
    """The cycle lemma gives this. The last date has no level, since the walk ends on the chord."""
    barrier = gb.Barrier(lower_by_date=[*np.arange(1, dates) / dates * 0.7, None], dates=dates)
    assert_exact(gb.evaluate(gb.Hit(barrier, maturity=1, terminal=0.7), STANDARD), 1 - 1 / dates)


@pytest.mark.parametrize("times", [np.arange(1, 21) / 20, UNEVEN])
@pytest.mark.parametrize(("lower", "upper"), [(85, None), (None, 101), (92, 115), (104, None), (99.7, 100.4)])
def test_first_hits_and_options_against_dense_matrices(times, lower, upper):
    hits, prices, masses = oracles.black_scholes_pass(0.3, 0.04, times, lower or 0, upper or np.inf, [100])
    barrier = gb.Barrier(lower=lower, upper=upper, times=times)
    passage = gb.evaluate(gb.Passage(barrier), MODEL)
    assert_exact(passage, hits.sum())
    assert passage.by_date == pytest.approx(hits, abs=1e-11)
    assert passage.survival == pytest.approx(masses.sum(), abs=1e-11)
    assert passage.conditional[1] == pytest.approx(hits[1] / (1 - hits[0]), abs=1e-9)

    alive = np.exp(-0.05) * masses @ np.maximum(prices - 100, 0)
    terms = {"option": "call", "strike": 100, "rebate": 2}
    out = alive + 2 * hits @ np.exp(-0.05 * np.array(times))
    knocked_in = (
        oracles.vanilla("call", 100, 100, 0.3, 1, 0.05, 0.01) - alive + 2 * np.exp(-0.05) * masses.sum()
    )
    assert_exact(gb.evaluate(gb.BarrierOption(barrier, knock="out", **terms), MODEL), out)
    assert_exact(gb.evaluate(gb.BarrierOption(barrier, knock="in", **terms), MODEL), knocked_in)


@pytest.mark.parametrize(
    ("distance", "dates"),
    cases(product([5, 12, 30], [1, 2, 12]), quick=[*product([5, 12, 30], [1, 2]), (5, 12), (12, 12)]),
)
def test_small_probabilities_keep_their_digits(distance, dates):
    steps = np.full(dates, dates**-0.5)
    hits = oracles.discrete_pass(
        0 * steps, steps, np.full(dates, -distance), np.full(dates, np.inf), reach=distance + 8
    )[0]
    assert_exact(
        gb.evaluate(gb.Hit(gb.Barrier(lower=-distance, dates=dates), maturity=1), STANDARD),
        hits.sum(),
        relative=True,
    )


def test_a_small_pinned_probability_keeps_its_digits():
    result = gb.evaluate(gb.Hit(gb.Barrier(lower=-2, dates=2), maturity=1, terminal=20), STANDARD)
    assert_exact(result, norm.cdf(-2, 10, 0.5), relative=True)


@pytest.mark.parametrize("gap", [HOUR, HOUR / 3600])
def test_very_unequal_steps(gap):
    """With two dates close together, the right answer is an integral over the price on the first."""
    model, step = gb.Bachelier(spot=0, vol=1), gap**0.5
    right = (
        norm.cdf(-0.5)
        + quad(lambda z: step * norm.pdf(-0.5 + step * z) * norm.cdf(-z), 0, 12, epsabs=1e-15)[0]
    )
    assert_exact(gb.evaluate(gb.Hit(gb.Barrier(lower=-0.5, times=[1, 1 + gap])), model), right)


def test_hourly_dates_without_levels_take_little_memory_and_change_nothing():
    times = np.concatenate([year + HOUR * np.arange(24) for year in range(1, 11)])
    levels = [80.0 if index % 24 == 0 else None for index in range(len(times))]
    tracemalloc.start()
    found = gb.evaluate(gb.Hit(gb.Barrier(lower_by_date=levels, times=times)), MODEL)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_exact(found, oracles.black_scholes_pass(0.3, 0.04, np.arange(1.0, 11), 80)[0].sum())
    assert peak < 100e6


def test_dates_that_nearly_coincide_are_left_to_simulation():
    contract = gb.Hit(gb.Barrier(lower=90, times=[1, 1 + 1e-12]))
    with pytest.raises(gb.InputError, match="nearly coincide"):
        gb.evaluate(contract, MODEL, gb.Exact())
    assert gb.evaluate(contract, MODEL).method == "mc"


def test_curves_with_a_stretch_of_no_variance():
    """From year 1 to year 4 the price only drifts down, so the barrier at year 4 decides for all three."""
    model = gb.Bachelier(spot=0, vol=gb.Curve([1, 4, 5], [1, 0.5, 0.4**0.5]), drift=-0.1)
    hits = oracles.discrete_pass([-0.4, -0.1], [1, 1], [-1, -1], [np.inf] * 2)[0]
    found = gb.evaluate(gb.Passage(gb.Barrier(lower=-1, dates=5), maturity=5), model)
    assert found.by_date == pytest.approx(
        [*np.diff(norm.cdf([-np.inf, -0.9, -0.8, -0.7, -0.6])), hits[1]], abs=1e-11
    )


def test_the_displaced_model_against_its_definition():
    times = np.arange(1, 9) / 8
    levels = np.log((85 + 50 * np.exp(0.06 * times)) / 150)
    hits, nodes, masses = oracles.discrete_pass(
        np.full(8, (0.06 - 0.15**2 / 2) / 8),
        np.full(8, 0.15 / 8**0.5),
        levels,
        np.full(8, np.inf),
        [np.log((100 + 50 * np.exp(0.06)) / 150)],
    )
    model, barrier = gb.Displaced(spot=100, vol=0.15, shift=50, rate=0.06), gb.Barrier(lower=85, dates=8)
    call = np.exp(-0.06) * masses @ np.maximum(150 * np.exp(nodes) - 50 * np.exp(0.06) - 100, 0)
    assert_exact(gb.evaluate(gb.Hit(barrier, maturity=1), model), hits.sum())
    assert_exact(
        gb.evaluate(gb.BarrierOption(barrier, knock="out", option="call", strike=100, maturity=1), model),
        call,
    )


@pytest.mark.parametrize(("lower", "upper"), [(-5, None), (-5, 9), (-1, 3)])
def test_bachelier_options_under_a_continuous_barrier(lower, upper):
    right = np.exp(-0.03) * oracles.continuous_knock_out(
        lambda y: max(2 - (1 + y), 0), lower - 1, upper and upper - 1, 2, 4, [1]
    )
    option = gb.BarrierOption(
        gb.Barrier(lower=lower, upper=upper), knock="out", option="put", strike=2, maturity=1
    )
    assert_exact(gb.evaluate(option, gb.Bachelier(spot=1, vol=4, drift=2, rate=0.03)), right)


@pytest.mark.parametrize(
    ("vol", "lower", "upper"),
    [
        *product([0.3, 0.01, 1e-4], [99.99], [None]),
        *product([0.3, 0.01, 1e-4], [None], [104.08]),
        *cases(product([0.3, 0.01, 1e-4], [90], [112]), quick=[(0.3, 90, 112), (1e-4, 90, 112)]),
    ],
)
def test_chained_periods_equal_the_closed_form(vol, lower, upper):
    """A rate curve with a negligible kink sends the same problem through the quadrature."""
    flat = gb.BlackScholes(spot=100, vol=vol, rate=0.05, dividend=0.01)
    bent = gb.BlackScholes(
        spot=100, vol=vol, rate=gb.Curve([0.01, 0.4, 1], [0.05 + 1e-16, 0.05, 0.05]), dividend=0.01
    )
    barrier = gb.Barrier(lower=lower, upper=upper, dates=4, monitoring="continuous")
    for contract in (
        gb.BarrierOption(barrier, knock="out", option="call", strike=101, rebate=3, maturity=1),
        gb.BarrierOption(barrier, knock="in", option="put", strike=105, maturity=1),
        gb.Touch(barrier, knock="in", pays="asset", pay_at="hit", maturity=1),
        gb.Hit(barrier, terminal=103, maturity=1),
        gb.Passage(barrier, maturity=1),
    ):
        chained, closed = gb.evaluate(contract, bent), gb.evaluate(contract, flat)
        assert closed.error == 0
        assert chained.value == pytest.approx(closed.value, abs=1e-10 * max(1, closed.value))
    assert chained.by_date == pytest.approx(closed.by_date, abs=1e-10)


def test_a_barrier_that_starts_late():
    def hit_later(z):
        spot = 100 * np.exp(-0.005 * 0.5 + 0.3 * 0.5**0.5 * z)
        return norm.pdf(z) * gb.formulas.hit_probability(
            spot=spot, vol=0.3, maturity=0.5, upper=110, drift=0.04
        )

    kink = (np.log(1.1) + 0.0025) / (0.3 * 0.5**0.5)
    right = quad(hit_later, -10, kink, epsabs=1e-13)[0] + norm.sf(kink)
    barrier = gb.Barrier(upper_by_date=[None, 110], dates=2, monitoring="continuous")
    assert_exact(gb.evaluate(gb.Hit(barrier, maturity=1), MODEL), right)


def test_a_pinned_continuous_passage_by_period():
    def hit_by_half_time(middle):
        return norm.pdf(middle, 0.2, 0.5) * np.exp(-2 * (1 + middle) / 0.5)

    first = norm.cdf(-1, 0.2, 0.5) + quad(hit_by_half_time, -1, 6, epsabs=1e-14)[0]
    passage = gb.Passage(gb.Barrier(lower=-1, dates=2, monitoring="continuous"), maturity=1, terminal=0.4)
    assert gb.evaluate(passage, STANDARD).by_date == pytest.approx(
        [first, np.exp(-2 * 1.4) - first], abs=1e-11
    )


@pytest.mark.parametrize(("option", "side"), [("put", 1), ("call", -1)])
@pytest.mark.parametrize(
    ("vol", "growth", "dates"),
    [(0.3, 0.04, 1), (0.3, 0, 12), (1.5, -0.1, 250), (1e-3, 0.04, 40), (1e-9, -0.04, 5)],
)
def test_lookbacks_against_spitzers_identity(option, side, vol, growth, dates):
    right = 100 * np.exp(-0.1) * side * (oracles.spitzer(side, vol, growth, 2, dates) - np.exp(2 * growth))
    model = gb.BlackScholes(spot=100, vol=vol, rate=0.05, dividend=0.05 - growth)
    found = gb.evaluate(gb.Lookback(option=option, maturity=2, dates=dates), model)
    assert abs(found.value - right) <= found.error < 1e-7


@pytest.mark.parametrize(
    "model", [MODEL, gb.Bachelier(spot=100, vol=gb.Curve([0.5, 1], [20, 30]), drift=3, rate=0.05)]
)
def test_a_seasoned_hindsight_option_is_an_integral_of_hit_probabilities(model):
    def probability(level):
        return gb.evaluate(gb.Hit(gb.Barrier(upper=level, times=UNEVEN)), model).value

    right = np.exp(-0.05) * (108 - 95 + quad(probability, 108, 1500, points=[150, 250, 500], epsabs=1e-10)[0])
    assert_exact(gb.evaluate(gb.Lookback(option="call", strike=95, extreme=108, times=UNEVEN), model), right)


def test_time_in_range_by_the_arcsine_law_and_with_no_volatility():
    assert_exact(gb.evaluate(gb.Range(gb.Barrier(lower=0), maturity=3), STANDARD), 0.5)
    crossing = gb.Range(gb.Barrier(lower=0.31, upper=0.32), maturity=1)
    for vol in (0, 1e-7):
        assert_exact(gb.evaluate(crossing, gb.Bachelier(spot=0, vol=vol, drift=1)), 0.01)
