"""These tests check what the plot of a sweep shows."""

import numpy as np
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.contour import ContourSet
from scipy.stats import norm

import gpu_barrier as gb
from gpu_barrier.plots import canvas

HIT = {"kind": "hit", "spot": 100, "maturity": 1}
VOLS = {"from": "10%", "to": "50%", "step": "2%"}
LOWERS = {"from": 60, "to": 95, "step": 2.5}
NOTE = {"kind": "note", "spot": 100, "vol": 0.3, "maturity": 1, "dates": 4, "coupon": "8%"}


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """Return a function that sweeps a grid, and gives back its figure in place of saving it."""
    figures = []
    monkeypatch.setattr(canvas, "save", lambda figure, path: figures.append(figure))

    def sweep(grid, **options):
        gb.sweep(grid, plot=tmp_path / "plot.png", **options)
        figures[-1].draw_without_rendering()
        return figures[-1]

    return sweep


def only(kind, axes):
    (found,) = (each for each in axes.collections if isinstance(each, kind))
    return found


def hit_probability(vol, lower, maturity=1):
    """Return the probability that a driftless lognormal price falls from 100 to `lower`, by reflection."""
    distance, deviation = np.log(lower / 100), vol * np.sqrt(maturity)
    return norm.cdf(distance / deviation + deviation / 2) + 100 / lower * norm.cdf(
        distance / deviation - deviation / 2
    )


def test_each_contour_is_labelled_with_the_value_along_it(drawn):
    axes = drawn(HIT | {"sweep": {"vol": VOLS, "lower": LOWERS}}).axes[0]
    labels = only(ContourSet, axes).labelTexts
    assert len({label.get_text() for label in labels}) >= 5
    for label in labels:
        assert hit_probability(*label.get_position()) == pytest.approx(float(label.get_text()), abs=0.01)


def test_an_axis_shows_percentages_only_if_its_key_was_given_in_them(drawn):
    axes = drawn(HIT | {"sweep": {"vol": VOLS, "lower": LOWERS}}).axes[0]
    assert "20%" in [label.get_text() for label in axes.get_xticklabels()]
    assert "80" in [label.get_text() for label in axes.get_yticklabels()]


def test_a_third_key_has_a_panel_for_each_value_and_one_scale_of_colours(drawn):
    figure = drawn(HIT | {"sweep": {"maturity": ["2Y", "6M"], "vol": VOLS, "lower": LOWERS}})
    panels = figure.axes[:-1]
    assert [axes.get_title("left") for axes in panels] == ["maturity = 6M", "maturity = 2Y"]
    vols, lowers = np.meshgrid(np.linspace(0.1, 0.5, 21), np.linspace(60, 95, 15))
    for axes, maturity in zip(panels, (0.5, 2), strict=True):
        mesh = only(QuadMesh, axes)
        np.testing.assert_allclose(mesh.get_array(), hit_probability(vols, lowers, maturity), atol=1e-12)
        assert mesh.get_clim() == pytest.approx((hit_probability(0.1, 60, 0.5), hit_probability(0.5, 95, 2)))


def test_the_first_of_the_columns_is_drawn(drawn):
    axes = drawn(NOTE | {"sweep": {"knock_in_level": ["80%", "60%"]}}, columns="knock_in,life").axes[0]
    (line,) = axes.get_lines()
    assert line.get_ydata() == pytest.approx(norm.cdf((np.log([0.6, 0.8]) + 0.3**2 / 2) / 0.3), abs=1e-9)
    assert axes.get_ylabel() == "knock_in"


def test_a_flat_heat_map_has_no_contours_and_an_empty_one_gets_a_warning(drawn):
    grid = HIT | {"touched": True, "sweep": {"vol": VOLS, "lower": LOWERS}}
    assert not any(isinstance(each, ContourSet) for each in drawn(grid).axes[0].collections)
    with pytest.warns(gb.BarrierWarning, match="No row has a life"):
        drawn(grid, columns="life")


@pytest.mark.parametrize(
    ("more", "columns", "words"),
    [
        ({"rate": [0, 0.01], "maturity": [1, 2]}, None, "but here 4 do"),
        ({"maturity": list(range(1, 14))}, None, "maturity has 13"),
        ({}, "by_date", "by_date is not a single number"),
    ],
)
def test_what_cannot_be_drawn_is_refused_before_any_work(drawn, more, columns, words):
    with pytest.raises(gb.InputError, match=words):
        drawn(HIT | {"sweep": {"vol": VOLS, "lower": LOWERS} | more}, columns=columns, progress=pytest.fail)
