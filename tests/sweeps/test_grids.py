"""These tests check sweeps over a grid of values, and their pictures."""

import io

import matplotlib
import numpy as np
import pytest

from gpu_barrier.plots.sweep import Axis, sweep_figure
from tests.sweeps.books import swept

GRID = 'kind = "hit"\nspot = 100\nlower = 90\nmaturity = 1\n[sweep]\n'


def test_a_grid_is_inclusive_does_not_drift_and_can_be_drawn(tmp_path):
    for second, count in (
        ("terminal = [95, 100]", 2),
        ('lower = { from = "60%", to = "95%", step = "2.5%" }', 15),
    ):
        _, rows = swept(
            tmp_path,
            GRID + "vol = { from = 0.15, to = 0.45, step = 0.02 }\n" + second,
            f"--plot {tmp_path}/{count}.png",
            "grid.toml",
        )
        assert [row["vol"] for row in rows[::count]] == [f"0.{percent}" for percent in range(15, 46, 2)]
        assert (tmp_path / f"{count}.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("sweep", "word"),
    [
        ("vol = { from = 0.1, to = 0.5, step = 1e-12 }", "limit"),
        ("vol = { from = 0, to = 1, step = 1e-4 }\nrate = { from = 0, to = 1, step = 1e-4 }", "10,000,000"),
        ("vol = { from = 0.1, to = 0.5 }", "step"),
        ("vol = 0.2", "list"),
        ("vols = [0.2]", "Did you mean vol?"),
    ],
)
def test_faulty_grids(tmp_path, sweep, word):
    done, _ = swept(tmp_path, GRID + sweep, name="grid.toml")
    assert done.status == 2
    assert word in done.err


def test_names_are_drawn_as_they_were_typed():
    names = ["US$_vs_HK$.csv", "_base.csv"]
    across, lines = (
        Axis(key, each, each, key) for key, each in [("holidays", ["a$b$", "c"]), ("correlation", names)]
    )
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        sweep_figure("value", [across, lines], np.eye(2)).savefig(svg := io.StringIO(), format="svg")
    assert all(f">{name}<" in svg.getvalue() for name in [*names, "a$b$"])
