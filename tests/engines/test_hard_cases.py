"""These tests cover cases where an error can easily be too small, or an input be misunderstood."""

import math

import pytest
from scipy import integrate, stats

import gpu_barrier as gb
from gpu_barrier.engines.pde import engine as grids
from tests.engines.agreement import GREEKS, assert_clear_of_zero
from tests.helpers import answer, assert_within_error, quietly, run

MARKET = gb.BlackScholes(spot=100, vol=0.25, rate=0.03)


def assert_greek(result, greek, right):
    assert abs(getattr(result, greek) - right) <= 4.5 * getattr(result, f"{greek}_error")


@pytest.mark.parametrize(("maturity", "width", "periods"), [(1, 5, 16), (4, 10, 16), (1, 5, 200)])
def test_a_continuous_range_with_many_periods_against_the_time_integral(maturity, width, periods):
    def inside(time):
        law = stats.lognorm(0.3 * math.sqrt(time), scale=100 * math.exp(-0.045 * time))
        return law.cdf(100 + width) - law.cdf(100 - width)

    right = integrate.quad(inside, 0, maturity)[0] / maturity
    barrier = gb.Barrier(lower=100 - width, upper=100 + width, dates=periods, monitoring="continuous")
    model, method = gb.BlackScholes(spot=100, vol=0.3), gb.MonteCarlo(paths=100_000, backend="cpu")
    found = gb.evaluate(gb.Range(barrier, maturity=maturity), model, method)
    assert_within_error(found, right)
    assert 0 < found.bias <= 1.1 * found.error


@pytest.mark.parametrize("sampler", ["antithetic", "sobol"])
def test_steps_are_chosen_for_the_error_of_the_sampler_in_use(sampler):
    touch = gb.Touch(gb.Barrier(lower=90), knock="in", pay_at="hit", maturity=1)
    found = gb.evaluate(touch, MARKET, gb.MonteCarlo(paths=2**15, sampler=sampler, backend="cpu"))
    assert found.bias <= 1.1 * found.error
    assert_within_error(found, gb.evaluate(touch, MARKET).value, errors=5.5)


@pytest.mark.parametrize(
    ("lower", "dates", "right"), [(40, 4, 3.742646982941e-06), (45, 12, 5.833013103533e-05)]
)
def test_the_multivariate_normal_in_the_tails_against_the_exact_engine(lower, dates, right):
    hit = gb.Hit(gb.Barrier(lower=lower, dates=dates), maturity=1)
    found = gb.evaluate(hit, gb.BlackScholes(spot=100, vol=0.2), gb.MultivariateNormal())
    assert_within_error(found, right)
    assert found.error < right / 20


def test_simulated_vega_covers_the_bias_of_its_bumps():
    binary = answer(
        "price binary --times 1 --levels 110 --sides above --spot 100 --vol 25% --rate 3% "
        "--greeks --method mc --backend cpu --paths 131072"
    )
    d2 = (math.log(100 / 110) + 0.03) / 0.25 - 0.125
    right = -math.exp(-0.03) * stats.norm.pdf(d2) * (d2 + 0.25) / 0.25
    assert abs(binary["vega"] - right) <= 4.5 * binary["vega_error"]
    assert_clear_of_zero(right, 4.5 * binary["vega_error"])


def test_errors_of_simulated_greeks_cover_an_event_that_no_path_reaches():
    far = gb.Range(gb.Barrier(upper=300), maturity=1)
    found = gb.evaluate(far, MARKET, gb.MonteCarlo(paths=4096, backend="cpu"), greeks=True)
    exact = gb.evaluate(far, MARKET, greeks=True)
    for greek in GREEKS:
        assert_greek(found, greek, getattr(exact, greek))


def test_on_expiry_day_simulated_theta_is_the_dividend_of_the_asset_that_is_delivered():
    note = answer(
        "price note --start -1 --maturity 0 --dates 4 --call-level 100% --coupon 8% --knock-in-level 70% "
        "--touched --initial 100,100 --spot 80,95 --vol 25%,30% --correlation 0.5 --rate 3% --dividend 2% "
        "--greeks --backend cpu --paths 65536"
    )
    assert note["theta"] == pytest.approx(0.02 * 80, abs=0.1)


@pytest.mark.parametrize(
    "case",
    [
        "barrier --knock out --option call --strike 100 --lower 80 --spot 100.1 --maturity 0",
        "note --spot 70.1 --initial 100 --start 2026-01-15 --valuation-date 2027-01-15 --maturity 2027-01-15 "
        "--dates quarterly --coupon 8% --coupon-level 70% --call-level 100% --knock-in-level 70%",
    ],
)
def test_on_expiry_day_a_payoff_that_is_straight_at_the_spot_has_no_gamma(case):
    assert answer(f"price {case} --vol 0.2 --greeks")["gamma"] == pytest.approx(0, abs=1e-6)


def test_a_greek_that_is_not_finite_says_so():
    call = "price barrier --knock out --option call --strike 100 --lower 80"
    at_the_strike = f"{call} --spot 100 --vol 0.2 --maturity 0 --greeks"
    done = run(f"{at_the_strike} --format json")
    assert (done.json["gamma"], "gamma is not finite" in done.err) == (None, True)
    assert "not finite" in run(at_the_strike).out


@pytest.mark.parametrize("vol", [1e-3, 1e-4])
def test_a_lookbacks_greeks_in_its_boundary_layer(vol):
    """Delta follows from homogeneity in the spot, and gamma then follows from the pricing equation."""
    model = gb.BlackScholes(spot=100, vol=vol, rate=0.05)
    found = gb.evaluate(gb.Lookback(option="call", maturity=1), model, greeks=True)
    assert found.delta == pytest.approx(found.value / 100, abs=1e-4)
    assert found.gamma == pytest.approx(-2 * found.theta / (100 * vol) ** 2, rel=1e-3)
    # With next to no vol the value is 100 (1 - exp(-0.05 T)), which keeps gamma and theta from both being 0.
    assert found.theta == pytest.approx(-5 * math.exp(-0.05), rel=1e-3)


@pytest.mark.parametrize("method", ["exact", "mvn", "mc --paths 1000 --backend cpu"])
def test_where_the_levels_meet_on_a_date_every_path_stops(method):
    design = "--times 0.5,1 --lower-by-date 0,1.96 --upper-by-date 2.2,1.96"
    found = answer(f"hit --model bachelier --spot 0 --vol 1 {design} --method {method}")
    assert found["value"] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (
            "price barrier --knock out --option call --strike 100 --upper 120 --times 182D --maturity 365D "
            "--monitoring continuous --spot 100",
            "upper_by_date",
        ),
        (
            "price note --spot 100 --maturity 3 --dates 6 --call-level 100% --coupon 6% --knock-in-level "
            "140%",
            "knocked-in side",
        ),
        (
            "hit --spot 100,100 --correlation 0.3 --maturity 1 --lower 25 --dates 12 --paths 1e4 --method mc",
            "no path hit",
        ),
        (
            "hit --spot 100,100 --correlation 0.3 --maturity 1 --lower 25 --nodes 41",
            "no larger than its error",
        ),
    ],
)
def test_an_answer_that_may_mislead_comes_with_a_warning(case, words):
    done = run(f"{case} --vol 20%")
    assert (done.status, words in done.err) == (0, True), done.err


def test_a_one_asset_contract_on_two_assets_is_refused_for_that_and_not_its_levels():
    done = run(
        "price binary --times 1 --levels 90,90 --sides above,above --spot 100,100 --vol 0.2 --correlation 0.5"
    )
    assert (done.status, "one asset" in done.err) == (2, True)


def test_solving_for_vol_by_simulation_is_not_misled_by_noise_at_wild_vols():
    """The right vol, 0.1859, comes from Brent's method on 400,000 paths in plain numpy."""
    found = answer(
        "price barrier --knock out --option call --strike 100% --basket arithmetic --lower 70% --dates 4 "
        "--spot 100,100 --correlation 0.5 --rate 3% --maturity 2 --solve vol --target 12 --paths 200000 "
        "--backend cpu"
    )
    assert found["solution"] == pytest.approx(0.1859, abs=0.003 + 4 * found["solution_error"])
    assert found["solution_error"] < 0.005


@pytest.mark.parametrize(("assets", "correlation"), [(3, 0.4), (2, 0.99)])
def test_auto_does_not_try_a_grid_where_simulation_is_better(monkeypatch, assets, correlation):
    monkeypatch.delattr(grids, "solve")
    model = gb.BlackScholes(spot=[100] * assets, vol=0.2, correlation=correlation)
    method = gb.Auto(simulation=gb.MonteCarlo(paths=4096, backend="cpu"))
    assert gb.evaluate(gb.Hit(gb.Barrier(lower=80), maturity=1), model, method).method == "mc"


@pytest.mark.parametrize(
    ("method", "dates"),
    [(gb.Exact(), 12), (gb.MultivariateNormal(), 4), (gb.FiniteDifferences(), None), (gb.Copula(), None)],
)
def test_each_method_reports_its_progress(method, dates):
    shares = []
    model = gb.BlackScholes(spot=[100] * (1 if dates else 2), vol=0.2, correlation=0.5)
    barrier = gb.Barrier(lower=gb.Relative(0.8), dates=dates)
    basket = None if dates else "worst"
    call = gb.BarrierOption(barrier, knock="out", option="call", strike=100, basket=basket, maturity=1)
    quietly(call, model, method, progress=lambda done, total: shares.append(done / total))
    assert (len(shares) > 1, shares, shares[-1]) == (True, sorted(shares), 1)
