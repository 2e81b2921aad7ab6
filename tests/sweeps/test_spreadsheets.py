"""Books in xlsx files are read as they are shown."""

import datetime as dt

import openpyxl
import pytest
from openpyxl.styles import Font

from gpu_barrier.cases import sheets
from tests.helpers import answer
from tests.sweeps.books import swept

HEADER = ["kind", "spot", "vol", "rate", "lower", "maturity"]


def trade(vol=0.2, rate=0.03):
    return ["hit", 100, vol, rate, 90, 1]


def right(vol=0.2, rate=0.03):
    return pytest.approx(answer(f"hit --spot 100 --vol {vol} --rate {rate} --lower 90 --maturity 1")["value"])


def workbook(**rows_by_sheet):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in rows_by_sheet.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def values(folder, book, flags=""):
    book.save(folder / "book.xlsx")
    done, rows = swept(folder, None, flags, name="book.xlsx")
    return [float(row["value"] or "nan") for row in rows or []], done.err


def test_the_active_sheet_is_read_and_the_others_are_named(tmp_path):
    book = workbook(
        Yesterday=[[*HEADER, "upper"], trade(0.2)], Today=[HEADER, trade(0.3)], Blank=[], Old=[["x"]]
    )
    book.active, book["Old"].sheet_state = 1, "hidden"
    found, said = values(tmp_path, book)
    assert found == [right(0.3)]
    assert "'Today' was read, and not 'Yesterday' or 'Old' (hidden)" in said
    assert values(tmp_path, book, "--sheet yesterday") == ([right(0.2)], "")
    assert "Give Yesterday, Today, Blank or Old" in values(tmp_path, book, "--sheet Tomorrow")[1]


def test_only_a_spreadsheet_has_sheets(tmp_path):
    done, _ = swept(tmp_path, "kind\nhit", "--sheet Today")
    assert (done.status, "not an xlsx file" in done.err) == (2, True)


def test_a_merged_cell_holds_in_each_of_its_rows_and_a_merged_title_is_one_title(tmp_path):
    book = workbook(Book=[["Barriers"], HEADER, trade(0.2), trade(0.3, None), trade(0.4, None)])
    for span in ("A1:F1", "D3:D4"):
        book["Book"].merge_cells(span)
    found, said = values(tmp_path, book)
    assert found == [right(0.2), right(0.3), right(0.4, 0)]
    assert "row 1 ('Barriers')" in said


def test_a_number_merged_across_columns_holds_in_each_and_a_heading_does_not(tmp_path):
    book = workbook(Book=[[*HEADER, "remarks"], [*trade(0.1, None), "a", "b"]])
    for span in ("G1:H1", "C2:D2"):
        book["Book"].merge_cells(span)
    assert values(tmp_path, book) == ([right(0.1, 0.1)], "")


@pytest.mark.parametrize(
    ("typed", "form"),
    [(0.0075, "0.00%"), (0.75, '0.00"%"'), (0.75, r"0.00\%"), (75, '0" bp"'), (0.0075, '0.0000" p.a."')],
)
def test_a_rate_is_what_its_cell_shows(tmp_path, typed, form):
    book = workbook(Book=[HEADER, trade(rate=typed)])
    book["Book"]["D2"].number_format = form
    assert values(tmp_path, book) == ([right(rate=0.0075)], "")


def test_a_time_of_day_is_dropped(tmp_path):
    row = [*trade()[:-1], dt.date(2028, 1, 4), dt.datetime(2027, 1, 4, 9, 30)]
    assert values(tmp_path, workbook(Book=[[*HEADER, "valuation_date"], row])) == ([right()], "")


def test_a_formula_that_was_never_calculated_is_reported(tmp_path):
    assert "never calculated" in values(tmp_path, workbook(Book=[HEADER, trade(rate="=0.01*3")]))[1]


def test_formatted_empty_rows_are_never_built(tmp_path, monkeypatch):
    book, built, shown = workbook(Book=[HEADER, trade()]), [], sheets._shown
    for row in range(3, 3000):
        book["Book"].cell(row, 1).font = Font(bold=True)
    monkeypatch.setattr(sheets, "_shown", lambda *cell: built.append(cell) or shown(*cell))
    assert values(tmp_path, book) == ([right()], "")
    assert len(built) < 100
