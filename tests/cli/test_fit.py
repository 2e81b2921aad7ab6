"""These tests cover the fit command, and cases that name a surface of quoted vols."""

import csv
import shutil
from pathlib import Path

import pytest

from tests.helpers import answer, run

EXAMPLES = Path(__file__).parents[2] / "examples"
PUT = "price vanilla --option put --strike 80 --maturity 1 --spot 100"


@pytest.fixture(autouse=True)
def beside_the_quotes(tmp_path, monkeypatch):
    shutil.copy(EXAMPLES / "quotes.csv", tmp_path)
    monkeypatch.chdir(tmp_path)


def test_the_example_is_fitted_by_both_models():
    local, heston = (answer(f"fit quotes.csv --spot 100 --model {name}") for name in ("local-vol", "heston"))
    assert (local["quotes"], local["inside"], local["arbitrage"]) == (67, None, [])
    assert max(local["rmse"], heston["rmse"]) < 1e-4
    assert [expiry["quotes"] for expiry in local["by_expiry"]] == [7, 9, 11, 12, 14, 14]
    assert (heston["vol_of_vol"], heston["variance_correlation"]) == pytest.approx((0.6, -0.7), abs=2e-3)
    assert "vol_of_vol" not in local


def test_the_fitted_vol_in_the_report_matches_the_price_command():
    rows = list(csv.DictReader(run("fit quotes.csv --spot 100 --format csv").out.splitlines()))
    (row,) = (row for row in rows if (row["maturity"], row["strike"]) == ("1.0", "80.0"))
    assert (row["row"], row["vol"]) == ("5", "0.2402")
    assert answer(f"{PUT} --vol-surface quotes.csv")["implied_vol"] == pytest.approx(
        float(row["model_vol"]), abs=1e-5
    )


def test_inside_counts_the_quotes_repriced_within_their_spreads():
    flat = "".join(f"1,{strike},0.199,0.201\n" for strike in (90, 95, 105))
    Path("two-way.csv").write_text(f"maturity,strike,bid_vol,ask_vol\n{flat}1,100,0.3,0.5\n")
    done = run("fit two-way.csv --spot 100")
    assert "inside  75.0%" in done.out
    assert "butterfly" in done.out


@pytest.mark.parametrize("model", ["local-vol", "heston"])
def test_the_fit_is_drawn(model):
    assert run(f"fit quotes.csv --spot 100 --model {model} --plot fit.png").err == ""
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_compare_shows_the_grid_beside_simulation():
    rows = answer(f"{PUT} --vol-surface quotes.csv --model heston --compare --backend cpu --paths 1e5")[
        "comparison"
    ]
    assert [row["method"] for row in rows] == ["exact", "pde", "mc"]
    assert all(abs(row["difference"]) <= 4.5 * row["error"] + (row["bias"] or 0) for row in rows)
    assert all(4.5 * row["error"] + (row["bias"] or 0) < 0.1 * rows[0]["value"] for row in rows)


def test_a_case_file_finds_its_surface_beside_it_and_a_flat_vol_overrides_it():
    Path("desk").mkdir()
    Path("quotes.csv").rename("desk/spx, close.csv")
    Path("desk/put.toml").write_text(
        'kind="vanilla"\noption="put"\nstrike=80\nmaturity=1\nspot=100\nvol_surface="spx, close.csv"'
    )
    assert answer("run desk/put.toml")["implied_vol"] == pytest.approx(0.2402, abs=1e-4)
    assert answer("run desk/put.toml --vol 31%")["implied_vol"] == pytest.approx(0.31, abs=1e-12)


@pytest.mark.parametrize(
    ("command", "named"),
    [
        (f"{PUT} --vol-surface quotes.csv --vol 0.2", "vol and vol_surface are both given"),
        (f"{PUT} --vol-surface quotes.csv --model cev --vol 0.2", "vol_surface has no place under cev"),
        (f"{PUT} --vol-surface quotes.csv,quotes.csv", "vol_surface has 2 values, but spot has 1"),
        (f"{PUT} --vol-surface none.csv", "vol_surface: none.csv cannot be read"),
        (f"{PUT} --model local-vol", "vol_surface is missing"),
        (f"{PUT} --vol-surface quotes.csv --solve vol --target 3", "has no single vol to solve for"),
        (f"{PUT} --vol-surface quotes.csv --cash-dividends 1Y:60,2Y:60", "take the whole price"),
        ("fit quotes.csv", "spot is missing"),
        ("fit quotes.csv --spot 100,100", "for one asset"),
        ("fit quotes.csv --spot 100 --vol-of-vol 1", "Set model to heston"),
        ("fit quotes.csv --spot 100 --plot fit.txt", "plot"),
    ],
)
def test_refusals(command, named):
    done = run(command)
    assert (done.status, named in done.err) == (2, True), done.err
