"""These tests check the survival density of two assets, and its picture."""

import numpy as np
import pytest
from scipy import stats

import gpu_barrier as gb
from gpu_barrier.plots import density as plots
from tests.engines.markets import CORRIDOR, jaeckel
from tests.helpers import answer


def test_the_survival_density_is_the_normal_one_far_from_the_barriers():
    model, points = (
        gb.Bachelier(spot=[0, 0], vol=1, correlation=0.5),
        np.random.default_rng(0).uniform(-0.5, 0.5, (400, 2)),
    )
    found = gb.survival_density(gb.Hit(gb.Barrier(lower=-3, upper=3), maturity=1), model, points)
    assert found == pytest.approx(stats.multivariate_normal.pdf(points, cov=[[1, 0.5], [0.5, 1]]), rel=1e-3)


def test_the_survival_density_is_smooth_around_the_spot():
    line = np.linspace(97, 103, 41)
    found = gb.survival_density(CORRIDOR, jaeckel(0.5), np.stack([line, np.full(41, 100)], axis=-1))
    assert found == pytest.approx(np.polyval(np.polyfit(line - 100, found, 3), line - 100), rel=1e-4)


def test_the_survival_density_of_independent_assets_is_a_product_of_images():
    """In logs, each asset's density is a normal one less its mirror image in the barrier."""
    vols, levels = np.array([0.25, 0.18]), np.array([80, 85])
    model = gb.BlackScholes(
        spot=[100, 100], vol=vols, dividend=-(vols**2) / 2, correlation=0
    )  # No log drift.
    points = np.random.default_rng(0).uniform(90, 125, (50, 2))
    found = gb.survival_density(gb.Hit(gb.Barrier(lower=levels), maturity=1), model, points)
    direct, image = (stats.lognorm.pdf(points, vols, scale=start) for start in (100, levels**2 / 100))
    assert found == pytest.approx((direct - image).prod(axis=1), rel=1e-3)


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
