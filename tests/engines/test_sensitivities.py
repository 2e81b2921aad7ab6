"""These tests check each sensitivity against a formula, or against bumps that a user could make.

They also compare simulated sensitivities with those of the engines that have no noise.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import gpu_barrier as gb
from fixtures.products import market, phoenix
from fixtures.smiles import HESTON, cev, heston, local_vol, quotes
from tests.engines.agreement import GREEKS, assert_agree, assert_clear_of_zero
from tests.helpers import quietly

SIMULATION = gb.MonteCarlo(paths=2**17, backend="cpu")
PUT = gb.BarrierOption(gb.Barrier(lower=75, dates=4), knock="in", option="put", strike=100, maturity=1)


def derivative(value_at, step):
    """Return the derivative of `value_at` at zero, by a central difference."""
    return (value_at(step) - value_at(-step)) / (2 * step)


def test_curves_pillar_by_pillar():
    vols, rates = np.array([0.2, 0.25, 0.25]), np.array([0.03, 0.03])

    def model(vol=0, rate=0, dividend=0):
        curves = {"vol": gb.Curve([0.4, 0.7, 2], vols + vol), "rate": gb.Curve([0.6, 1], rates + rate)}
        return gb.BlackScholes(spot=100, dividend=0.01 + dividend, **curves)

    def bumped(key, moves):
        return [
            derivative(lambda by, move=move: gb.evaluate(PUT, model(**{key: by * move})).value, 1e-5)
            for move in moves
        ]

    exact = gb.evaluate(PUT, model(), sensitivities=True)
    assert exact.vega_by_expiry == pytest.approx(bumped("vol", np.eye(3)), abs=1e-5)
    assert exact.rho_by_expiry == pytest.approx(bumped("rate", np.eye(2)), abs=1e-5)
    assert [exact.dividend_risk] == pytest.approx(bumped("dividend", [1]), abs=1e-5)
    assert (exact.cross_gamma, exact.vega_by_quote, exact.parameter_risk, exact.sticky) == (None,) * 4
    found = gb.evaluate(PUT, model(), SIMULATION, sensitivities=True)
    assert_agree(found, exact, (*GREEKS, "vega_by_expiry", "rho_by_expiry", "dividend_risk"))
    assert sum(found.vega_by_expiry) == pytest.approx(found.vega, rel=1e-4)


def test_correlations_and_cross_gammas_against_the_normal_density():
    """The contract pays if all three assets end above 90, so its value is a trivariate normal probability.

    The risk to a pair's correlation is that pair's density at the levels, times the conditional probability
    that the third asset ends above its level.
    """
    vols, matrix = np.array([0.2, 0.3, 0.25]), np.array([[1, 0.4, -0.2], [0.4, 1, 0.6], [-0.2, 0.6, 1]])
    model = gb.BlackScholes(spot=[100, 105, 95], vol=vols, correlation=matrix)
    heights = np.log(model.spots / 90) / vols - vols / 2
    right, first = np.zeros((3, 3)), np.zeros(3)
    for third in range(3):
        pair = [each for each in range(3) if each != third]
        inner = matrix[np.ix_(pair, pair)]
        regression = np.linalg.solve(inner, matrix[pair, third])
        probability = norm.cdf(
            heights[third], regression @ heights[pair], np.sqrt(1 - regression @ matrix[pair, third])
        )
        right[pair, pair[::-1]] = multivariate_normal(cov=inner).pdf(heights[pair]) * probability
        link = matrix[pair, third]
        others = multivariate_normal(link * heights[third], inner - np.outer(link, link))
        first[third] = norm.pdf(heights[third]) * others.cdf(heights[pair])
    touch = gb.Touch(gb.Barrier(lower=90, dates=1), knock="out", maturity=1)
    found = gb.evaluate(touch, model, replace(SIMULATION, paths=2**19), sensitivities=True)
    assert (np.abs(found.correlation_risk - right) <= 5 * np.array(found.correlation_risk_error)).all()
    assert np.max(found.correlation_risk_error) < 0.03 * right.max()

    # Delta, vega and the diagonal of cross_gamma follow from the probability's derivatives in the heights.
    scales = model.spots * vols
    second = right + np.diag(-heights * first - (matrix * right).sum(axis=1) - vols * first)
    for name, risk in (("delta", first / scales), ("vega", -first * (heights / vols + 1))):
        allowed = 5 * np.array(getattr(found, f"{name}_error"))
        assert (np.abs(getattr(found, name) - risk) <= allowed).all(), name
        assert_clear_of_zero(risk, allowed, name)
    assert found.gamma == tuple(np.diag(found.cross_gamma))
    right = second / np.outer(scales, scales)
    assert (np.abs(found.cross_gamma - right) <= 5 * np.array(found.cross_gamma_error)).all()
    assert np.max(found.cross_gamma_error) < 0.1 * right.max()
    assert_clear_of_zero(np.diag(right), 5 * np.array(found.gamma_error))


@pytest.mark.exhaustive
def test_two_assets_on_the_grid_and_by_simulation():
    touch = gb.Touch(gb.Barrier(lower=80), knock="out", maturity=1)
    found, grid = (
        quietly(touch, market(2), each, sensitivities=True)
        for each in (SIMULATION, gb.FiniteDifferences(nodes=61))
    )
    assert_agree(found, grid, (*GREEKS, "dividend_risk", "correlation_risk", "cross_gamma"))


def test_a_singular_matrix_has_no_risk_by_pair():
    with pytest.warns(gb.BarrierWarning, match="correlation_risk is left empty"):
        found = gb.evaluate(
            phoenix(), replace(market(2), vol=0.25, correlation=1), SIMULATION, sensitivities=True
        )
    assert np.isnan(found.correlation_risk[0][1])
    alone = gb.evaluate(phoenix(), market(), greeks=True)
    assert sum(found.delta) == pytest.approx(alone.delta, abs=5 * sum(found.delta_error))
    assert_clear_of_zero(alone.delta, 5 * sum(found.delta_error))


def test_hestons_parameters():
    call = gb.Vanilla(option="call", strike=105, maturity=1)
    exact = gb.evaluate(call, heston(), sensitivities=True)
    for key, value in HESTON.items():
        right = derivative(
            lambda by, key=key, value=value: gb.evaluate(call, heston(**{key: value + by})).value, 1e-4
        )
        assert exact.parameter_risk[key] == pytest.approx(right, rel=1e-4)
    found = gb.evaluate(call, heston(), SIMULATION, sensitivities=True)
    assert_agree(found, exact, (*GREEKS, "dividend_risk", "parameter_risk"))
    for key in HESTON:
        assert_clear_of_zero(exact.parameter_risk[key], 5 * found.parameter_risk_error[key], key)


def fitted_to_noise(kind, moved=None, by=0.0):
    """Return a model fitted to noisy quotes, with the quote at index `moved` shifted by `by`.

    The noise keeps the fit from matching every quote.
    """
    rows = [
        row | {"vol": row["vol"] + by * (place == moved)}
        for place, row in enumerate(quotes(3, 7, noise=0.003))
    ]
    return kind(spot=100, rate=0.03, dividend=0.01, vol_surface=gb.Surface(rows))


@pytest.mark.parametrize("kind", [gb.LocalVol, pytest.param(gb.Heston, marks=pytest.mark.exhaustive)])
def test_risk_to_quotes_against_new_fits(kind):
    contract = PUT if kind is gb.LocalVol else gb.Vanilla(option="put", strike=90, maturity=1)
    method = gb.FiniteDifferences(nodes=201) if kind is gb.LocalVol else gb.Exact()
    found = quietly(contract, fitted_to_noise(kind), method, sensitivities=True)
    for place in (2, 9, 11, 16, 18):
        right = derivative(
            lambda by, place=place: quietly(contract, fitted_to_noise(kind, place, by), method).value, 2e-4
        )
        assert found.vega_by_quote[place] == pytest.approx(
            right, abs=3 * found.vega_by_quote_error[place] + 2e-3
        )
    assert max(found.vega_by_quote_error) < 0.02 * np.abs(found.vega_by_quote).max()
    assert found.vega_by_expiry == pytest.approx(np.reshape(found.vega_by_quote, (3, 7)).sum(axis=1))
    assert found.sticky == "strike"
    simulated = quietly(contract, fitted_to_noise(kind), SIMULATION, sensitivities=True)
    assert_agree(simulated, found, (*GREEKS, "vega_by_expiry", "vega_by_quote", "dividend_risk"))


@pytest.mark.exhaustive
def test_each_of_several_assets_has_the_risks_that_it_has_alone():
    """The contract reads only the second asset, and the first has other quotes and other expiries."""
    surfaces = [gb.Surface(quotes(3, 7)), local_vol().vol_surface]
    call = gb.BarrierOption(
        gb.Barrier(lower=[None, 80], dates=2),
        knock="out",
        option="call",
        strike=100,
        basket="arithmetic",
        weights=[0, 1],
        maturity=1,
    )
    both = quietly(
        call, local_vol(2, vol_surface=surfaces, sticky="local-vol"), SIMULATION, sensitivities=True
    )
    alone = replace(call, barrier=gb.Barrier(lower=80, dates=2), basket=None, weights=None)
    right = quietly(alone, local_vol(sticky="local-vol"), gb.FiniteDifferences(nodes=201), sensitivities=True)
    names = ("delta", "gamma", "vega", "dividend_risk", "vega_by_expiry", "vega_by_quote")
    second = {name + suffix: getattr(both, name + suffix)[1] for name in names for suffix in ("", "_error")}
    assert_agree(replace(both, **second), right, (*names, "rho", "theta"))
    assert (len(both.vega_by_quote[0]), np.abs(both.vega_by_quote[0]).max(), both.sticky) == (
        21,
        0,
        "local-vol",
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize("dates", [4, None])
@pytest.mark.parametrize(
    ("model", "noisy"),
    [
        pytest.param(cev(), [], id="cev"),
        pytest.param(cev(vol=0.5), ["gamma", "theta"], id="cev that reaches zero"),
        pytest.param(heston(), [], id="heston"),
        pytest.param(heston(mean_reversion=0.5, vol_of_vol=1), ["gamma", "theta"], id="wild heston"),
        pytest.param(local_vol(sticky="moneyness", cash_dividends={0.4: 3}), [], id="fitted local vol"),
        pytest.param(
            gb.LocalVol(spot=100, vol=lambda time, prices: 0.2 * (prices + 30) / prices), [], id="local vol"
        ),
    ],
)
def test_greeks_under_each_model_against_the_grid(model, noisy, dates):
    """The simulated Greeks in `noisy` have errors about as large as themselves, and must only admit that."""
    put = replace(PUT, barrier=gb.Barrier(lower=75, dates=dates))
    found, grid = (
        quietly(put, model, each, greeks=True) for each in (SIMULATION, gb.FiniteDifferences(nodes=121))
    )
    assert_agree(found, grid, GREEKS, noisy=noisy)


@pytest.mark.parametrize("sampler", ["philox", "antithetic", "sobol"])
def test_asking_for_risks_changes_no_other_field(sampler):
    method = replace(SIMULATION, paths=4096, sampler=sampler)
    plain, with_risks = (
        gb.evaluate(phoenix(), market(2), method, sensitivities=each).to_dict() for each in (False, True)
    )
    assert plain.items() <= with_risks.items()


def test_risks_at_a_solution_that_is_simulated_to_a_tolerance():
    method = gb.MonteCarlo(tolerance=0.05, backend="cpu")
    found, exact = (
        gb.solve(phoenix(), market(), "coupon", method=each, sensitivities=True) for each in (method, None)
    )
    assert_agree(found, exact, ("delta", "vega", "rho", "theta", "dividend_risk"))
