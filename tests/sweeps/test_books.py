"""Books as people save them."""

import datetime as dt

import openpyxl
import pandas as pd
import pytest

import gpu_barrier as gb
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


def test_parquet_and_data_frames_come_in(tmp_path):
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
    ],
)
def test_faulty_books_are_refused_whole(tmp_path, content, words):
    done, _ = swept(tmp_path, content)
    assert done.status == 2
    assert all(word in done.err for word in words), done.err
    assert [path.name for path in tmp_path.iterdir()] == ["book.csv"]


def test_an_ambiguous_cell_is_named(tmp_path):
    _, rows = swept(tmp_path, GERMAN.replace("1200", "1.200"))
    assert rows[1]["message"].startswith("Row 3: spot is '1.200': that is ambiguous")
