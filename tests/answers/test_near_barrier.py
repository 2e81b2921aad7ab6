"""These tests check the shift that turns a barrier on dates into an equivalent continuous one."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy.stats import norm

import gpu_barrier as gb


def test_beta_matches_its_formula_in_riemanns_zeta_function():
    assert pytest.approx(float(-mp.zeta(0.5) / mp.sqrt(2 * mp.pi)), abs=1e-16) == gb.formulas.BETA


def test_the_overshoot_at_its_known_ends():
    """The overshoot is Spitzer's mean ladder height on the barrier, and Siegmund's limit far from it."""
    assert gb.formulas.overshoot([0, 12, 1e9]) == pytest.approx(
        [0.5**0.5, gb.formulas.BETA, gb.formulas.BETA], abs=1e-12
    )


@pytest.mark.parametrize(
    ("power", "printed"), [(1, 0.477804760), (5, 0.498690275), (10, 0.499959302), (15, 0.499998728)]
)
def test_jaeckels_figures_26(power, printed):
    assert gb.equivalent_shift(0, 2.0**-power) ** 2 == pytest.approx(printed, abs=1e-9)
    if power < 15:  # Just off the barrier the quadrature answers, instead of the closed form.
        assert gb.equivalent_shift(1e-14, 2.0**-power) ** 2 == pytest.approx(printed, abs=1e-9)


@pytest.mark.parametrize("dates", [1, 2, 3, 10, 200])
def test_jaeckels_counting_recursion_21_to_24(dates):
    row = [1]
    for _ in range(dates):
        padded = [*row, 0, 0]
        row = [
            padded[0] + padded[1],
            *(padded[j - 1] + 2 * padded[j] + padded[j + 1] for j in range(1, len(row) + 1)),
        ]
    assert sum(row) == math.comb(2 * dates, dates)
    survival = 2 * norm.cdf(gb.equivalent_barrier(0, 1 / dates)) - 1
    assert survival == pytest.approx(sum(row) / 4**dates, rel=1e-12)


def test_the_shift_follows_the_overshoot_on_the_scale_of_one_step():
    distances = np.array([0.5, 1, 3])
    few, many = (gb.equivalent_shift(distances / np.sqrt(dates), 1 / dates) for dates in (500, 1000))
    assert 2 * many - few == pytest.approx(gb.formulas.overshoot(distances), abs=2e-6)


def test_the_shift_tends_to_beta_at_a_fixed_distance():
    few, many = gb.equivalent_shift(1, [1 / 500, 1 / 2000])
    assert 2 * many - few == pytest.approx(gb.formulas.BETA, abs=1e-4)


def test_one_date_has_a_closed_form():
    assert gb.equivalent_barrier([0.3, 20], 1) == pytest.approx(norm.isf(norm.sf([0.3, 20]) / 2), rel=1e-11)


def test_a_step_must_divide_the_interval():
    with pytest.raises(gb.InputError, match="whole number"):
        gb.equivalent_barrier(1, 0.3)
