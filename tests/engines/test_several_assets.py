"""Correlated simulation, finite differences and copulas."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import ive

import gpu_barrier as gb
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.engines.pde.grids import refinements
from gpu_barrier.engines.pde.schemes import SCHEMES
from gpu_barrier.plots import case as plots
from tests import oracles
from tests.engines.test_against_each_other import CONTRACTS, MODELS
from tests.engines.test_simulation import assert_keeps_to_the_array_api
from tests.helpers import answer, assert_within_error, quietly, run

CPU = gb.MonteCarlo(backend="cpu", paths=300_000)
PERCENT = {share: gb.Relative(share / 100) for share in (50, 70, 80, 100, 140, 200)}
THREE = gb.BlackScholes(spot=[100, 40, 250], vol=[0.2, 0.25, 0.3], correlation=0.4, rate=0.03)

# Jäckel's (2006) long corridor.
CORRIDOR = gb.Hit(gb.Barrier(lower=[50, 55], upper=[200, 181]), maturity=5.31)
QUADRANT = gb.Hit(gb.Barrier(lower=0), maturity=1)


def jaeckel(correlation):
    return gb.BlackScholes(
        spot=[100, 100], vol=[0.25, 0.18], dividend=[0.02, 0.01], rate=0.05, correlation=correlation
    )


def wedge(correlation):
    """Two standard motions from (1, 1), and their chance of leaving the quadrant, by Iyengar's (1985)
    series."""
    angle, odd = np.arccos(-correlation), np.arange(1, 200, 2)
    radius, order = 1 / np.sin(angle / 2), odd * np.pi / angle
    terms = (
        np.sin(odd * np.pi / 2)
        / odd
        * (ive((order + 1) / 2, radius**2 / 4) + ive((order - 1) / 2, radius**2 / 4))
    )
    return gb.Bachelier(spot=[1, 1], vol=1, correlation=correlation), 1 - radius * np.sqrt(
        2 / np.pi
    ) * terms.sum()


@pytest.mark.parametrize("model", ["black-scholes", "bachelier", "growing shift", "curves"])
@pytest.mark.parametrize(("assets", "correlation"), [(3, 1), (4, 0), (64, 1)])
def test_identical_and_independent_assets(model, assets, correlation):
    one, hit = MODELS[model], gb.Hit(gb.Barrier(lower=75, dates=6), maturity=1)
    single = gb.evaluate(hit, one).value
    result = gb.evaluate(
        hit, replace(one, spot=[100] * assets, correlation=correlation), replace(CPU, paths=50_000)
    )
    assert_within_error(result, single if correlation else 1 - (1 - single) ** assets)


def test_a_passage_on_correlated_assets_against_the_multivariate_normal():
    model = replace(
        THREE,
        vol=[gb.Curve([0.3, 1], [0.1, 0.3]), 0.25, gb.Curve([0.7, 1], [0.3, 0.26])],
        correlation=[[1, -0.3, 0.8], [-0.3, 1, 0.1], [0.8, 0.1, 1]],
    )
    passage = gb.Passage(gb.Barrier(lower=[85, None, 200], upper=[None, 50, None], dates=2), maturity=1)
    simulated, integral = (gb.evaluate(passage, model, method) for method in (CPU, gb.MultivariateNormal()))
    assert (
        np.abs(np.subtract(simulated.by_date, integral.by_date)) < 4.5 * np.array(simulated.by_date_error)
    ).all()


@pytest.mark.parametrize("correlation", [-0.7, 0.5, 0.9])
@pytest.mark.parametrize("correction", ["bridge", "bgk"])
def test_continuous_barriers_by_simulation_hide_their_bias(correlation, correction):
    model, right = wedge(correlation)
    result = gb.evaluate(QUADRANT, model, replace(CPU, paths=100_000, correction=correction))
    assert 0 < result.bias < 1.1 * result.error
    assert_within_error(result, right)


def test_the_frechet_bound_holds_where_the_bias_is_large():
    model = gb.Bachelier(spot=[1, 1, 1], vol=1, correlation=1)
    with pytest.warns(gb.BarrierWarning, match="bias from 16 steps"):
        result = gb.evaluate(QUADRANT, model, replace(CPU, steps=16))
    assert 10 * result.error < result.value - 2 * stats.norm.sf(1) < result.bias + 4 * result.error


def test_the_default_steps_stop_at_their_cap_with_a_warning():
    with pytest.warns(gb.BarrierWarning, match="at most 1,024 steps"):
        assert (
            gb.evaluate(
                QUADRANT, gb.Bachelier(spot=[1] * 3, vol=1, correlation=1), replace(CPU, paths=60_000)
            ).steps
            == 1024
        )


@pytest.mark.parametrize("correlation", [-0.7, 0, 0.5, 0.9])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_finite_differences_against_iyengars_series(correlation, scheme):
    model, right = wedge(correlation)
    result = quietly(
        QUADRANT, model, gb.FiniteDifferences(scheme=scheme, nodes=None if scheme == "adi" else 41)
    )
    assert abs(result.value - right) < min(result.error, 2e-5 if scheme == "adi" else 1e-3)


def march(scheme, nodes, steps):
    model, method = jaeckel(0.5), gb.FiniteDifferences(scheme=scheme, nodes=nodes, steps=steps)
    schedule = resolve(CORRIDOR, model)[0].schedule
    grid = refinements(schedule, model, method, schedule.times, tilted=False)[-1]
    return grid.box.march(grid.intervals, SCHEMES[scheme])[0][-1]


def order(values):
    return np.log2((values[1] - values[0]) / (values[2] - values[1]))


@pytest.mark.parametrize(
    ("scheme", "in_time"), [("explicit", 1), ("predictor-corrector", 2), ("crank-nicolson", 2), ("adi", 2)]
)
def test_each_schemes_order_of_convergence(scheme, in_time):
    assert order([march(scheme, 13, steps) for steps in (200, 400, 800)]) == pytest.approx(in_time, abs=0.15)
    steps = 2400 if SCHEMES[scheme].is_explicit else 100
    assert order([march(scheme, nodes, steps) for nodes in (17, 33, 65)]) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(
    "name",
    [f"{name}, {watch}" for name in ("hit", "out", "in", "digital") for watch in ("continuous", "corridor")],
)
@pytest.mark.parametrize("model", ["black-scholes", "bachelier", "curves"])
def test_finite_differences_on_one_asset(name, model):
    grid, exact = (
        gb.evaluate(CONTRACTS[name], MODELS[model], method) for method in (gb.FiniteDifferences(), gb.Exact())
    )
    assert abs(grid.value - exact.value) < grid.error < 1e-4 * max(1, exact.value)


def test_finite_differences_on_three_assets():
    passage = gb.Passage(
        gb.Barrier(lower=PERCENT[70], upper=PERCENT[140], dates=2, monitoring="continuous"), maturity=1
    )
    singles = [
        np.cumsum(gb.evaluate(passage, gb.BlackScholes(spot=1, vol=vol, rate=0.03)).by_date)
        for vol in THREE.vol
    ]
    apart = gb.evaluate(passage, replace(THREE, correlation=0), gb.FiniteDifferences(nodes=49))
    assert np.cumsum(apart.by_date) == pytest.approx(
        1 - np.prod(1 - np.array(singles), axis=0), abs=apart.error
    )
    together = gb.evaluate(passage, THREE, gb.FiniteDifferences(nodes=49))
    assert_within_error(gb.evaluate(passage, THREE, CPU), together.value)


def test_an_outside_barrier_of_haug_1998_page_81():
    """Haug prints 2.615, which his rough bivariate normal puts off by up to 0.007. With no correlation it
    factors."""
    option = gb.BarrierOption(
        gb.Barrier(lower=[None, 95]), knock="out", option="call", strike=100, basket="first", maturity=0.5
    )
    model = gb.BlackScholes(spot=[100, 100], vol=0.2, rate=0.08, correlation=0)
    right = oracles.vanilla("call", 100, 100, 0.2, 0.5, 0.08) * (
        1 - gb.formulas.hit_probability(spot=100, vol=0.2, maturity=0.5, lower=95, drift=0.08)
    )
    assert right == pytest.approx(2.615, abs=0.007)
    grid = gb.evaluate(option, model)
    assert (grid.method, grid.value) == ("pde", pytest.approx(right, abs=grid.error))
    assert_within_error(gb.evaluate(option, model, CPU), right)
    for copula in (gb.Copula(), gb.ShiftedCopula()):
        assert gb.evaluate(option, model, copula).value == pytest.approx(right, abs=1e-3)


@pytest.mark.parametrize(
    ("basket", "pays"), [("worst", "difference"), ("harmonic", "cash"), ("best", "asset")]
)
@pytest.mark.parametrize("knock", ["in", "out"])
def test_basket_options_by_finite_differences_and_by_simulation(basket, pays, knock):
    option = gb.BarrierOption(
        gb.Barrier(lower=PERCENT[80]),
        knock=knock,
        option="call",
        strike=PERCENT[100],
        basket=basket,
        pays=pays,
        rebate=0.5,
        maturity=1,
    )
    assert_within_error(
        gb.evaluate(option, jaeckel(0.5), CPU),
        gb.evaluate(option, jaeckel(0.5), gb.FiniteDifferences(nodes=81)).value,
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--nodes 9999", ["nodes", "GB"]),
        ("--scheme explicit --steps 10", ["stable", "steps"]),
        ("--vol 1e-5 --rate 5% --lower none --upper 105%", ["little volatility", "mc"]),
        ("--dates 5", ["continuous", "mc"]),
        ("--correlation -0.8", ["smallest eigenvalue is -0.6"]),
        ("--correlation '1,0.5,0;0.4,1,0;0,0,1'", ["symmetric"]),
        ("--vol 0.2,0.3", ["vol has 2 values"]),
    ],
)
def test_refusals(flags, words):
    done = run(f"hit --spot 1,1,1 --vol 0.2 --correlation 0.5 --lower 80% --maturity 1 --method pde {flags}")
    assert done.status == 2
    assert all(word in done.err for word in words), done.err


@pytest.mark.parametrize(
    ("correlation", "plain", "shifted"), [(0.5, 0.442485, 0.381498), (0.9, 0.521532, 0.417241)]
)
def test_the_copulas_and_their_densities(correlation, plain, shifted):
    """The figures are equation 7 integrated over the corridor, which the test repeats from the density."""
    nodes, weights = np.polynomial.legendre.leggauss(120)
    axes = [(low + high + (high - low) * nodes) / 2 for low, high in ((50, 200), (55, 181))]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    for method, right in ((gb.Copula(), plain), (gb.ShiftedCopula(), shifted)):
        with pytest.warns(gb.BarrierWarning, match="rough approximations"):
            result = gb.evaluate(CORRIDOR, jaeckel(correlation), method)
        assert (result.error, 1 - result.value) == (None, pytest.approx(right, abs=1e-6))
        assert weights @ gb.survival_density(
            CORRIDOR, jaeckel(correlation), points, method
        ) @ weights * 75 * 63 == pytest.approx(right, abs=2e-4)


def test_the_survival_density_is_the_normal_one_far_from_the_barriers():
    model, points = (
        gb.Bachelier(spot=[0, 0], vol=1, correlation=0.5),
        np.random.default_rng(0).uniform(-0.5, 0.5, (400, 2)),
    )
    found = gb.survival_density(gb.Hit(gb.Barrier(lower=-3, upper=3), maturity=1), model, points)
    assert found == pytest.approx(stats.multivariate_normal.pdf(points, cov=[[1, 0.5], [0.5, 1]]), rel=1e-3)


def test_the_survival_density_is_smooth_where_it_started():
    line = np.linspace(97, 103, 41)
    found = gb.survival_density(CORRIDOR, jaeckel(0.5), np.stack([line, np.full(41, 100)], axis=-1))
    assert found == pytest.approx(np.polyval(np.polyfit(line - 100, found, 3), line - 100), rel=1e-4)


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
    """The contracts' own words, on paths from numpy's generator."""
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


@pytest.mark.parametrize("name", BASKETS)
def test_each_contract_keeps_to_the_array_api(name):
    assert_keeps_to_the_array_api(BASKETS[name], THREE)


@pytest.mark.cuda
@pytest.mark.parametrize("name", ["hit", "worst put", "weighted", "pyramid", "range", "geometric"])
def test_each_contract_on_cuda(name):
    cuda, cpu = (
        gb.evaluate(BASKETS[name], THREE, gb.MonteCarlo(paths=3001, backend=each)) for each in ("cuda", "cpu")
    )
    assert abs(cuda.value - cpu.value) < 0.1 * cpu.error


@pytest.mark.cuda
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


@pytest.mark.parametrize("method", [gb.Copula(), gb.ShiftedCopula()])
def test_the_copulas_price_a_pyramid_and_are_exact_without_correlation(method):
    for name in ("pyramid", "worst put"):
        apart = replace(THREE, correlation=0)
        assert_within_error(
            gb.evaluate(BASKETS[name], apart, CPU), gb.evaluate(BASKETS[name], apart, method).value
        )


def test_a_matrix_from_a_file_and_a_picture(tmp_path):
    (tmp_path / "matrix.csv").write_text("1,0.5\n0.5,1\n")
    hit = "hit --spot 100,100 --vol 0.25,0.18 --lower 50,60 --upper 140,none --maturity 1 --nodes 41"
    assert answer(f"{hit} --correlation {tmp_path}/matrix.csv --plot {tmp_path}/density.png") == answer(
        f"{hit} --correlation 50%"
    )
    assert (tmp_path / "density.png").read_bytes().startswith(b"\x89PNG")


def test_the_picture_of_a_barrier_on_dates_is_simulated():
    case = gb.read_case(
        {
            "kind": "hit",
            "spot": [0, 0],
            "model": "bachelier",
            "vol": 1,
            "correlation": 0.5,
            "lower": -1,
            "dates": 1,
            "maturity": 1,
        }
    )
    points = plots._points_between_barriers(case.contract, case.model)
    method, density = plots._density(case, case.contract, points)
    right = stats.multivariate_normal.pdf(points, cov=[[1, 0.5], [0.5, 1]])
    assert (method, np.abs(density - right)[10:, 10:].max() < 0.005) == ("mc", True)
