"""The study command reproduces Zou's tables, and each of its cells agrees with an independent answer."""

import csv

import numpy as np
import pytest
from matplotlib.image import imread
from scipy import stats

import gpu_barrier as gb
from tests import oracles
from tests.helpers import quietly, run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    assert run(f"study --out {out} --paths 200000 --backend cpu").status == 0
    return out


@pytest.fixture(scope="module")
def columns(folder):
    with (folder / "results.csv").open() as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, float).T, strict=True))


def test_the_study_writes_its_results_tables_and_figures(folder, columns):
    assert list(columns) == [
        "vol",
        "terminal",
        "dates",
        "continuous",
        "bgk",
        "overshoot",
        "exact",
        "mc",
        "mc_error",
    ]
    assert len(columns["vol"]) == 3200
    figures = [imread(path) for path in folder.glob("*.png")]
    assert len({figure.tobytes() for figure in figures}) == 7
    assert len(list(folder.iterdir())) == 9


def test_every_simulated_cell_is_within_five_errors(columns):
    assert (np.abs(columns["mc"] - columns["exact"]) < 5 * columns["mc_error"]).all()


def test_the_standard_errors_are_those_of_a_binomial_count(columns):
    exact, error = (columns[name][columns["exact"] > 0.01] for name in ("exact", "mc_error"))
    assert len(exact) > 1000
    np.testing.assert_allclose(error, np.sqrt(exact * (1 - exact) / 200_000), rtol=0.06)


def test_the_continuous_column_obeys_the_reflection_principle(columns):
    """A path that hits 90 and ends at S mirrors one that ends at 90^2 / S. The drift cancels in a bridge."""
    normal = stats.norm(np.log(100), columns["vol"] / np.sqrt(12))
    ends = np.log(columns["terminal"])
    right = normal.pdf(2 * np.log(90) - ends) / normal.pdf(ends)
    np.testing.assert_allclose(columns["continuous"], right, rtol=1e-10)


@pytest.mark.parametrize("cell", [0, 777, 1602, 3199])
def test_exact_cells_against_dense_matrices(columns, cell):
    vol, terminal, dates = (columns[name][cell] for name in ("vol", "terminal", "dates"))
    step, end = vol / np.sqrt(12 * dates), np.log(terminal / 100)
    same = np.ones(int(dates) - 1)
    _, nodes, masses = oracles.discrete_pass(0 * same, step * same, np.log(0.9) * same, np.inf * same)
    survival = (
        masses @ np.exp(end**2 / (2 * dates * step**2) - (end - nodes) ** 2 / (2 * step**2)) * np.sqrt(dates)
    )
    assert columns["exact"][cell] == pytest.approx(1 - survival, abs=1e-11)


def test_the_errors_of_the_approximations_match_zous_printed_ones(folder):
    """Zou measures against a simulation, so the printed figures carry a little noise that ours lack.

    Cells 1 and 5 of a row are the printed error and ratio, 3 and 7 are ours for BGK against exact values, and
    4 is the error of the overshoot correction.
    """
    rows = [
        line.split("|")[1:-1]
        for line in (folder / "tables.md").read_text().splitlines()
        if line.startswith("|")
    ]
    printed = [row for row in rows if row[1].strip().startswith("0.")]
    assert [float(row[1]) for row in printed] == [
        0.01031,
        0.00322,
        0.00128,
        0.00030,
        0.00045,
        0.00202,
        0.00400,
        0.00593,
    ]
    for row in printed:
        assert float(row[3]) == pytest.approx(float(row[1]), abs=1e-4)
        assert float(row[4]) < float(row[3])
        assert float(row[7]) == pytest.approx(float(row[5]), abs=2e-3)


def test_each_cell_matches_its_case_evaluated_alone(backend_name):
    method = gb.MonteCarlo(paths=3001, seed=5, backend=backend_name)
    study = gb.Study(vols=[0.05, 0.4], terminals=[85, 90, 93, 140], dates=[1, 6])
    columns = study.run(method).columns
    for row in (dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)):
        hit = gb.Hit(gb.Barrier(lower=90, dates=row["dates"]), maturity=1 / 12, terminal=row["terminal"])
        model = gb.BlackScholes(spot=100, vol=row["vol"])
        assert row["mc"] == pytest.approx(
            quietly(hit, model, gb.MonteCarlo(paths=3001, seed=5, backend="cpu")).value, abs=1.5 / 3001
        )
        for name, other in (("exact", gb.Exact()), ("bgk", gb.BGK()), ("overshoot", gb.Overshoot())):
            assert row[name] == pytest.approx(quietly(hit, model, other).value, rel=1e-8, abs=1e-300)


def test_a_custom_grid_leaves_out_the_papers_figures(tmp_path):
    done = run(f"study --out {tmp_path} --vols 20% --terminals 91:93:1 --dates 3 --paths 1000 --backend cpu")
    assert "3 cells" in done.out
    assert "rinted" not in done.out


@pytest.mark.parametrize(
    ("flags", "word"), [("--vols 31", "31%"), ("--terminals 95:91:1", "never"), ("--lower 110", "below spot")]
)
def test_bad_grids_are_refused(tmp_path, flags, word):
    done = run(f"study --out {tmp_path} {flags}")
    assert done.status == 2
    assert word in done.err


def test_a_folder_that_cannot_be_written_is_refused_before_the_work(tmp_path):
    (tmp_path / "taken").write_text("mine")
    done = run(f"study --out {tmp_path}/taken --paths 1e13")
    assert (done.status, (tmp_path / "taken").read_text()) == (2, "mine")
