"""Books and grids: what goes in, what comes out, and that each row is what it would be alone."""

import csv
import datetime as dt
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import gpu_barrier as gb
from gpu_barrier.backends.vector.backend import VectorBackend
from gpu_barrier.engines.exact import discrete
from tests.helpers import answer, run

BOOK = (
    "trade_id,kind,spot,vol,lower,maturity,dates,valuation_date,desk\n"
    "007,hit,100.5,0.31,90%,2027-03-24,12,2026-12-18,Zürich\n"
    "008,hit,1200,0.25,1100.5,2027-06-15,,2026-12-18,Paris\n"
)
RIGHT = [
    "hit --spot 100.5 --vol 0.31 --lower 90.45 --maturity 96D --dates 12",
    "hit --spot 1200 --vol 0.25 --lower 1100.5 --maturity 179D",
]
ANSWER = ["value", "error", "method", "backend", "paths", "seed", "status", "message"]


def swept(folder, content, flags="", name="book.csv"):
    if content is not None:
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    done = run(f"sweep {folder / name} --out {folder}/out.csv {flags}")
    if done.status == 2:
        return done, None
    with (folder / "out.csv").open(encoding="utf-8", newline="") as file:
        return done, list(csv.DictReader(file))


def assert_right(rows):
    assert [float(row["value"]) for row in rows] == pytest.approx(
        [answer(each)["value"] for each in RIGHT], abs=1e-13
    )
    assert [(row["trade_id"], row["desk"]) for row in rows] == [("007", "Zürich"), ("008", "Paris")]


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


@pytest.mark.parametrize("suffix", ["jsonl", "parquet", "xlsx"])
def test_every_format_goes_out_and_text_stays_text(tmp_path, suffix):
    (tmp_path / "book.csv").write_text(BOOK + "=1+1,hit,x,1,1,1,,,\x07\n", encoding="utf-8")
    out = tmp_path / f"out.{suffix}"
    assert run(f"sweep {tmp_path}/book.csv --out {out} --greeks").status == 1
    if suffix == "xlsx":
        header, *cells = openpyxl.load_workbook(out).active.iter_rows()
        assert cells[2][0].data_type == "s"
        rows = [{name.value: cell.value for name, cell in zip(header, row, strict=True)} for row in cells]
    else:
        rows = (
            pd.read_parquet(out).to_dict("records")
            if suffix == "parquet"
            else list(map(json.loads, out.read_text("utf-8").splitlines()))
        )
    assert_right(rows[:2])
    assert (rows[0]["vol"], rows[2]["trade_id"], rows[2]["status"]) == (0.31, "=1+1", "error")
    assert rows[0]["delta"] == pytest.approx(answer(f"{RIGHT[0]} --greeks")["delta"], abs=1e-10)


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


def test_resolved_settings_take_the_place_of_the_inputs(tmp_path):
    _, rows = swept(
        tmp_path,
        "method,paths,kind,spot,vol,lower,maturity\nmc,1e3,hit,100,0.2,90,1\nauto,1e3,hit,100,0.2,90,1",
        "--backend cpu",
    )
    assert list(rows[0]) == ["kind", "spot", "vol", "lower", "maturity", *ANSWER]
    assert [(row["method"], row["paths"]) for row in rows] == [("mc", "1000"), ("exact", "")]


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


def cells(*choices):
    return st.sampled_from(choices)


ROWS = st.fixed_dictionaries(
    {
        "kind": cells("hit", "barrier", "touch", "lookback"),
        "spot": cells("100", "90", "0"),
        "vol": cells("0", "0.2", "35%", "31"),
        "maturity": cells("0", "6M", "2"),
    },
    optional={
        "rate": cells("-2%", "0.05", "5"),
        "dividend": cells("3%", "nan"),
        "lower": cells("90", "70%", "0.7", "none"),
        "upper": cells("120", "89"),
    },
).flatmap(
    lambda row: {
        "hit": st.fixed_dictionaries({}, optional={"terminal": cells("95", "80"), "drift": cells("1%")}),
        "barrier": st.fixed_dictionaries(
            {"knock": cells("in", "Out"), "option": cells("call", "put"), "strike": cells("100", "130%")},
            optional={"rebate": cells("2")},
        ),
        "touch": st.fixed_dictionaries(
            {"knock": cells("in", "out")}, optional={"pay_at": cells("hit", "maturity"), "cash": cells("7")}
        ),
        "lookback": st.fixed_dictionaries(
            {"option": cells("call", "put"), "lower": cells(""), "upper": cells("")},
            optional={"strike": cells("95"), "extreme": cells("85", "110")},
        ),
    }[row["kind"]].map(lambda own: row | own)
)


@given(st.lists(ROWS, min_size=8, max_size=20))
def test_whole_columns_give_what_each_row_gives_by_the_ordinary_route(rows):
    columns, ordinary = (gb.sweep(rows, **extra).frame for extra in ({}, {"levels_in": "price"}))
    assert list(columns["status"]) == list(ordinary["status"])
    assert np.allclose(
        columns["value"].astype(float), ordinary["value"].astype(float), rtol=0, atol=1e-10, equal_nan=True
    )


SHARING = {
    "pinned hits": (
        {"kind": "hit", "lower": 90, "method": "mc"},
        {"vol": [0.2, 0.3], "terminal": [92, 95, 120]},
        "pinned_hits",
    ),
    "free hits": (
        {"kind": "hit", "method": "mc", "rate": 0.05},
        {"vol": [0.2, 0.3], "upper": [101, 110, 150]},
        "pinned_hits",
    ),
    "prices": (
        {"kind": "barrier", "knock": "out", "vol": 0.2, "lower": 90, "method": "mc"},
        {"option": ["call", "put"], "strike": [95, 100, 105]},
        "_one_walk",
    ),
    "strikes": (
        {"kind": "barrier", "knock": "out", "vol": 0.2, "lower": 90},
        {"option": ["call", "put"], "strike": [95, 100, 105]},
        "_dates",
    ),
    "terminals": (
        {"kind": "hit", "vol": 0.2, "lower": 90},
        {"seed": [0], "terminal": [92, 95, 100, 105, 110, 120]},
        "_dates",
    ),
}


@pytest.mark.parametrize("name", SHARING)
def test_cells_share_their_work_and_each_is_what_it_is_alone(monkeypatch, name):
    fixed, axes, shared = SHARING[name]
    case, calls = fixed | {"spot": 100, "maturity": 0.7, "dates": 7, "paths": 4000, "backend": "cpu"}, []
    owner = discrete if shared == "_dates" else VectorBackend
    work = getattr(owner, shared)
    monkeypatch.setattr(
        owner, shared, lambda *arguments, **options: calls.append(1) or work(*arguments, **options)
    )
    frame = gb.sweep(case | {"sweep": axes}).frame
    assert (len(frame), len(calls)) == (6, 1)
    for row in frame.to_dict("records"):
        own = case | {key: row[key] for key in axes if key != "seed"}
        assert gb.sweep(own).frame["value"][0] == row["value"]
        assert gb.read_case(own).evaluate().value == pytest.approx(
            row["value"], abs=1.5 / 4000 if shared == "pinned_hits" else 0
        )
