"""These tests cover sweeps under volatility models, and older books whose columns clash with newer keys."""

import csv
import shutil
from pathlib import Path

import pytest

import gpu_barrier as gb
from fixtures.smiles import HESTON
from gpu_barrier.core.errors import collected_warnings
from gpu_barrier.models.fitting.fit_local_vol import fit_local_vol
from tests.helpers import answer
from tests.sweeps.books import swept

QUOTES = Path(__file__).parents[2] / "examples/quotes.csv"
PUT = {"kind": "vanilla", "option": "put", "maturity": 1, "spot": 100}


def test_a_surface_is_fitted_once_and_vanillas_get_their_vols():
    fit_local_vol.cache_clear()
    grid = PUT | {"vol_surface": gb.Surface(QUOTES), "sweep": {"strike": [80, 100, 120]}}
    frame = gb.sweep(grid).frame
    assert list(frame["implied_vol"]) == pytest.approx([0.2402, 0.1794, 0.1404], abs=1e-4)
    assert (set(frame["vol_surface"]), fit_local_vol.cache_info().misses) == ({"quotes.csv"}, 1)


@pytest.mark.parametrize(("sticky", "fits"), [("strike", 3), ("moneyness", 1), ("local-vol", 1)])
def test_a_spot_ladder_needs_the_quoted_spot(sticky, fits):
    grid = PUT | {"vol_surface": QUOTES, "strike": 80, "sticky": sticky, "sweep": {"spot": [90, 100, 110]}}
    with pytest.raises(gb.InputError, match="needs quoted_spot"):
        gb.sweep(grid)
    fit_local_vol.cache_clear()
    low, middle, high = gb.sweep(grid, quoted_spot=100).frame["value"]
    assert (low > middle > high, fit_local_vol.cache_info().misses) == (True, fits)


@pytest.mark.parametrize(("sticky", "right"), [("strike", 0.2402), ("moneyness", 0.1794)])
def test_a_rung_of_a_ladder_takes_the_quote_that_its_sticky_rule_names(sticky, right):
    """With the spot at 80, a put struck at 80 keeps its own quote, or else takes the one at the money."""
    grid = PUT | {"vol_surface": QUOTES, "strike": 80, "sticky": sticky, "sweep": {"spot": [80]}}
    assert list(gb.sweep(grid, quoted_spot=100).frame["implied_vol"]) == pytest.approx([right], abs=1e-4)


def test_the_journal_notices_a_changed_quote(tmp_path):
    shutil.copy(QUOTES, tmp_path)
    # The last row fails, so that the sweep keeps its journal.
    (tmp_path / "book.csv").write_text(
        "kind,option,strike,maturity,spot,vol_surface\nvanilla,put,80,1,100,quotes.csv\nhit,,,,,\n"
    )

    def swept_again():
        summary = gb.sweep(tmp_path / "book.csv", tmp_path / "out.csv", frame=True)
        return summary.resumed, round(summary.frame["implied_vol"][0], 3)

    assert [swept_again(), swept_again()] == [(0, 0.24), (1, 0.24)]
    (tmp_path / "quotes.csv").write_text(QUOTES.read_text().replace("24.02%", "24.12%"))
    assert swept_again() == (0, 0.241)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.exhaustive)])
def test_simulated_cells_keep_their_digits_together_and_on_workers(workers):
    note = {"kind": "note", "spot": "100,100", "correlation": 0.5, "maturity": 1, "dates": 4, "coupon": 0.1}
    note |= {"call_level": "100%", "paths": 8192, "backend": "cpu", "knock_in_level": "70%"}
    rows = [
        note | model | {"coupon": coupon}
        for model in ({"model": "heston"} | HESTON, {"vol_surface": QUOTES})
        for coupon in (0, 0.1)
    ]
    alone = [gb.read_case(row).evaluate().value for row in rows]
    assert list(gb.sweep(rows, workers=workers).frame["value"]) == alone


def test_an_older_books_own_columns_still_pass_through(tmp_path):
    book = "kind,spot,vol,lower,maturity,elasticity,vol_surface,implied_vol\n"
    book += 'hit,100,0.2,90,1,"4,5",SPX close,0.3\n'
    done, (row,) = swept(tmp_path, book)
    assert float(row["value"]) == answer("hit --spot 100 --vol 0.2 --lower 90 --maturity 1")["value"]
    assert (row["elasticity"], row["vol_surface"], row["implied_vol"]) == ("4,5", "SPX close", "0.3")
    assert "only pass through: elasticity, vol_surface" in done.err


def test_a_surface_is_never_overwritten_by_the_output(tmp_path):
    quotes = shutil.copy(QUOTES, tmp_path)
    with pytest.raises(gb.InputError, match="one of the inputs"), collected_warnings():
        gb.sweep([PUT | {"strike": 80, "vol_surface": quotes}], quotes)
    assert next(csv.reader(Path(quotes).read_text().splitlines()))[1] == "rate"


def test_a_column_named_like_a_clause_of_a_note_passes_through_for_other_kinds(tmp_path):
    done, (row,) = swept(tmp_path, "kind,spot,vol,lower,maturity,participation\nhit,100,0.2,90,1,80%\n")
    assert (row["status"], row["participation"]) == ("ok", "80%")
    assert "only pass through: participation" in done.err


def test_hit_side_passes_through_for_a_kind_that_has_no_side(tmp_path):
    book = "kind,spot,vol,lower,upper,maturity,hit_side\n"
    book += "range,100,0.2,90,110,1,buy\nhit,100,0.2,90,110,1,upper\n"
    done, (_, hit) = swept(tmp_path, book)
    assert (done.status, "only pass through: hit_side" in done.err) == (0, True)
    assert 0.4 < float(hit["value"]) < 0.5
