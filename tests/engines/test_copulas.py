"""These tests check the plain copula and the shifted copula."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_barrier as gb
from tests.contracts.test_baskets import BASKETS
from tests.engines.markets import CORRIDOR, CPU, THREE, jaeckel
from tests.helpers import assert_within_error


@pytest.mark.parametrize(
    ("correlation", "plain", "shifted"), [(0.5, 0.442485, 0.381498), (0.9, 0.521532, 0.417241)]
)
def test_the_copulas_and_their_densities(correlation, plain, shifted):
    """The figures are Jäckel's equation 7 integrated over the corridor, as the test does with the density."""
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


@pytest.mark.parametrize("method", [gb.Copula(), gb.ShiftedCopula()])
def test_the_copulas_price_a_pyramid_and_are_exact_without_correlation(method):
    for name in ("pyramid", "worst put"):
        apart = replace(THREE, correlation=0)
        assert_within_error(
            gb.evaluate(BASKETS[name], apart, CPU), gb.evaluate(BASKETS[name], apart, method).value
        )
