"""A book is read in whatever form people save it, and one that could be misread is refused."""

import contextlib
import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import gpu_barrier as gb
from gpu_barrier.cases import rows as tables
from gpu_barrier.sweeps import sources
from tests.helpers import answer
from tests.sweeps.books import ANSWER, BOOK, assert_right, swept

GERMAN = BOOK.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        *(BOOK.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        GERMAN,
        GERMAN.replace("1100,5", "1.100,5").replace(";12;", ";12,0;").replace("2027-03-24", "24.03.2027"),
        GERMAN.replace("1200", "1\xa0200").replace("0,31", "31 %").replace(";", "\t").encode("utf-16"),
        BOOK.replace("1200", '"1,200"').replace("0.31", "31\xa0%"),
        BOOK.replace("kind,spot", " Kind ,SPOT").replace("valuation_date", "Valuation Date"),
        "Barrier book, December\n\n" + BOOK.replace("\n0", "\n,,,,\n\n0").replace("\n", ",\r\n"),
        BOOK.replace("2027-03-24", "24-Mar-27").replace("2027-06-15", "20270615"),
        BOOK.replace("2026-12-18", "2026-12-18 23:30:00-05:00"),
        BOOK.replace("100.5,0.31", '[100.5],"(0.31,)"').replace("90%", "['90%']"),
        "sep=;\n" + BOOK.replace(",", "; "),
    ],
)
def test_books_as_people_save_them(tmp_path, content):
    done, rows = swept(tmp_path, content)
    assert done.status == 0, done.err
    assert list(rows[0]) == [*BOOK.split("\n")[0].split(","), *ANSWER]
    assert_right(rows)


def test_a_code_page_is_named_when_it_is_guessed(tmp_path):
    content = BOOK.replace("Zürich", "Москва").encode("cp1251")
    assert "Windows-1252" in swept(tmp_path, content)[0].err
    done, rows = swept(tmp_path, content, "--encoding cp1251")
    assert (done.err, rows[0]["desk"]) == ("", "Москва")


def test_a_spreadsheet_with_dates_percentages_and_a_formula_that_was_never_calculated(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet, today = book.create_sheet(), dt.datetime(2026, 12, 18)
    sheet.append(BOOK.split("\n")[0].split(","))
    sheet.append(["007", "hit", 100.5, 0.31, 0.9, dt.date(2027, 3, 24), 12, today, "Zürich"])
    sheet.append(["008", "hit", 1200, 0.25, 1100.5, dt.date(2027, 6, 15), None, today, "Paris"])
    sheet.append(["009", "hit", 1200, 0.25, 1100.5, 1, "=6+6"])
    sheet["D2"].number_format = sheet["E2"].number_format = "0.0%"
    book.save(tmp_path / "book.xlsx")
    _, rows = swept(tmp_path, None, name="book.xlsx")
    assert_right(rows[:2])
    assert rows[2]["message"].startswith("Row 4: dates is '=6+6'")


def test_parquet_and_data_frames_are_read(tmp_path):
    (tmp_path / "book.csv").write_text(BOOK, encoding="utf-8")
    frame = pd.read_csv(
        tmp_path / "book.csv", dtype={"trade_id": str, "vol": "float32"}, parse_dates=["maturity"]
    )
    frame.to_parquet(tmp_path / "book.parquet")
    assert_right(swept(tmp_path, None, name="book.parquet")[1])
    assert_right(gb.sweep(frame.assign(vol=[0.31, 0.25])).frame.to_dict("records"))


def test_a_bad_row_stops_no_other(tmp_path):
    lines = [
        "kind,spot,vol,lower,maturity,strike",
        "hit,100,31,90,1,",
        "hit,100,0.2,90,1,",
        "",
        "hit,100,0,2,90,1,5",
        "hit,100,0.2,90,1,100",
        "hit,100,0.2,0.9,1,",
    ]
    done, rows = swept(tmp_path, "\n".join(lines))
    assert done.status == 1
    assert [row["status"] for row in rows] == ["error", "ok", "error", "error", "warning"]
    assert [line.split(":")[1] for line in done.err.splitlines()[:3]] == [" Row 2", " Row 5", " Row 6"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (BOOK.replace("dates", "datse"), ["datse", "dates"]),
        (BOOK.replace("desk", "Dividend Yield"), ["dividend"]),
        (BOOK.replace("vol", "Vol (%)"), ["Vol (%)", "cells"]),
        (BOOK.replace("desk", "value"), ["value", "overwrite"]),
        (BOOK.replace("desk", "Spot"), ["two columns"]),
        (BOOK.replace("kind", "product"), ["no kind column"]),
        (BOOK.replace("Zürich", '"Zürich'), ["quotation mark"]),
        (BOOK.split("\n")[0], ["no rows"]),
        (BOOK + BOOK.replace("desk", "upper"), ["row 4 is a second header"]),
        (BOOK + BOOK.replace("dates", "own"), ["row 4 is a second header"]),
    ],
    ids=lambda each: each[0] if isinstance(each, list) else "",
)
def test_faulty_books_are_refused_whole(tmp_path, content, words):
    done, _ = swept(tmp_path, content)
    assert done.status == 2
    assert all(word in done.err for word in words), done.err
    assert [path.name for path in tmp_path.iterdir()] == ["book.csv"]


def test_a_second_header_far_down_is_refused_too(tmp_path):
    done, _ = swept(tmp_path, BOOK + "009,hit,1,0.2,90%,1,,,\n" * 1500 + BOOK.replace("lower", "upper"))
    assert (done.status, "row 1504 is a second header" in done.err) == (2, True)
    assert not (tmp_path / "out.csv").exists()


def test_an_ambiguous_cell_is_named(tmp_path):
    _, rows = swept(tmp_path, GERMAN.replace("1200", "1.200"))
    assert rows[1]["message"].startswith("Row 3: spot is '1.200': that is ambiguous")


ROW = {"kind": "hit", "spot": 100, "vol": 0.2, "lower": "90%", "maturity": 1}
PLAIN = "hit --spot 100 --vol 0.2 --lower 90% --maturity 1"


def test_columns_that_only_pass_through_are_listed_and_those_like_terms_get_a_warning(tmp_path):
    own = {
        "id": 7,
        "risk_free": 0.05,
        "upper level": 110,
        "asset_name": "A",
        "my_rate": 1,
        "strike_note": "x",
    }
    done, _ = swept(tmp_path, pd.DataFrame([ROW | own]).to_csv(index=False))
    assert done.out.splitlines()[0] == f"Columns copied to the output but not used: {', '.join(own)}"
    assert "no answer: risk_free, upper level, asset_name." in done.err


def test_a_column_of_the_users_own_that_is_named_asset_names_still_passes_through():
    found = gb.sweep([ROW | {"asset_names": "Apple, Inc."}]).frame
    assert (found["asset_names"][0], found["status"][0]) == ("Apple, Inc.", "ok")


def test_named_index_levels_are_columns():
    frame = pd.DataFrame([ROW | {"trade": "A", "rate": 0.05}]).set_index(["trade", "rate"])
    found = gb.sweep(frame).frame
    assert (found["trade"][0], found["value"][0]) == (
        "A",
        pytest.approx(answer(f"{PLAIN} --rate 5%")["value"]),
    )


def test_lists_and_switches_as_pandas_writes_them(tmp_path):
    pair = {"spot": [100, 40], "vol": np.array([0.2, 0.3]), "correlation": [[1, 0.5], [0.5, 1]], "touched": 0}
    _, rows = swept(tmp_path, pd.DataFrame([ROW | pair, ROW]).to_csv(), "--nodes 41")
    right = answer("hit --spot 100,40 --vol 0.2,0.3 --correlation 0.5 --lower 90% --maturity 1 --nodes 41")
    assert float(rows[0]["value"]) == right["value"]


@pytest.mark.parametrize(
    ("spot", "vol", "is_clear"),
    [
        ("4,512.30", 0.2, False),
        ("38,512", 0.2, False),
        ("100,050", 0.2, False),
        ("40,100", 0.2, True),
        ("4, 512.30", 0.2, True),
        ("4,512.30", "0.2,0.3", True),
    ],
)
def test_a_comma_that_could_separate_thousands_or_assets_is_refused(spot, vol, is_clear):
    case = ROW | {"spot": spot, "vol": vol, "correlation": 0, "dates": 1, "paths": 99}
    assert ["ambiguous" in failure for failure in gb.sweep([case]).failures] == [True] * (not is_clear)
    with contextlib.nullcontext() if is_clear else pytest.raises(gb.InputError, match="ambiguous"):
        assert gb.read_case(case).model.assets == 2


@pytest.mark.parametrize("rows_after", [3, sources.BLOCK + 9])
def test_a_book_that_is_saved_during_its_sweep_is_never_mixed(tmp_path, rows_after):
    def save(count, vol):
        pd.DataFrame([ROW | {"vol": vol}] * count).to_csv(tmp_path / "book.csv", index=False)

    save(sources.BLOCK + 9, 0.2)
    with pytest.raises(gb.InputError, match="was changed"):
        gb.sweep(tmp_path / "book.csv", tmp_path / "out.csv", progress=lambda *_: save(rows_after, 0.3))
    assert not (tmp_path / "out.csv").exists()


def test_too_many_parquet_rows_are_refused_from_the_metadata(tmp_path, monkeypatch):
    pq.write_table(pa.table({"kind": pa.nulls(sources.MOST_ROWS + 1)}), tmp_path / "book.parquet")
    monkeypatch.setattr(tables, "_parquet_rows", lambda path: pytest.fail(f"{path} was read"))
    assert "10,000,000 rows" in swept(tmp_path, None, name="book.parquet")[0].err
