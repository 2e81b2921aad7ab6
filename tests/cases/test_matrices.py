"""A correlation matrix is read in whatever form people save it, and its names pick the assets."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gpu_barrier as gb
from tests.cases.attached import inlined
from tests.helpers import answer, run

FRAME = pd.DataFrame([[1, 0.5, -0.25], [0.5, 1, 0], [-0.25, 0, 1]], list("ABC"), list("ABC"))
TEXT = "1.0,0.5,-0.25;0.5,1.0,0.0;-0.25,0.0,1.0"


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "1,0.5,-0.25\n0.5,1,0\n-0.25,0,1",
        "1;0,5;-0,25\r\n0,5;1;0\r\n-0,25;0;1\r\n;;\r\n",
        "100 %\t50 %\t-25 %\n50 %\t100 %\t0 %\n\n-25 %\t0 %\t100 %".encode("utf-16"),
        ",A,B,C\nA,1,0.5,-0.25\nB,0.5,1,0\nC,-0.25,0,1",
        ",A,B,C\nC,-0.25,0,1\nA,1,0.5,-0.25\nB,0.5,1,0",
        "Ticker,7203,6758,1\n6758,0.5,1,0\n7203,1,0.5,-0.25\n1,-0.25,0,1",
        ",A,B,C\nA,100.0,50.0,-25.0\nB,50.0,100.0,0\nC,-25.0,0,100.0",
        "100;50;-25\n50;100;0\n-25;0;100",
        "A,B,C\n1,0.5,-0.25\n0.5,1,0\n-0.25,0,1",
        "A,1\nB,0.5,1\nC,-0.25,0,1",
        saved(lambda file: np.savetxt(file, FRAME)),
        saved(lambda file: np.savetxt(file, FRAME, "%7.2f", header="A B C")),
        saved(FRAME.to_parquet),
        saved(FRAME.rename_axis("name").iloc[::-1].to_parquet),
        saved(FRAME.to_excel),
        ",0,1,2\n0,1,0.5,-0.25\n1,0.5,1,0\n2,-0.25,0,1",
        "1\n0.5,1\n-0.25,0,1",
        '"1","0,5","-0,25"\n"0,5","1","0"\n"-0,25","0","1"',
    ],
    ids=lambda content: ascii(content[:8]),
)
def test_matrices(tmp_path, content):
    assert inlined(tmp_path, "correlation", content) == TEXT


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1,0.5,0\n0.5,1,n/a\n0,0,1", "row 2, column 3"),
        ("1,0.5,0\n0.5,1,\n0,0,1", "empty"),
        ("x,0.5,0\n0.5,1,0\n0,0,1", "row 1"),
    ],
)
def test_faulty_matrices(tmp_path, content, words):
    with pytest.raises(gb.InputError, match=words):
        inlined(tmp_path, "correlation", content)


@pytest.mark.parametrize("names", [True, False])
def test_titles_and_footers_are_named(tmp_path, names):
    content = f"Correlations\nFrom,01/04/2026\n{FRAME.to_csv(header=names, index=names)}Source: a vendor"
    with pytest.warns(gb.BarrierWarning, match=r"row 1 .*row 2 .*'Source: a vendor'"):
        assert inlined(tmp_path, "correlation", content) == TEXT


def test_other_columns_are_named(tmp_path):
    with pytest.warns(gb.BarrierWarning, match="column 5, 6"):
        assert inlined(tmp_path, "correlation", FRAME.assign(vol=0.2, desk="Paris").to_csv()) == TEXT


def test_the_active_sheet_is_read(tmp_path):
    book = openpyxl.Workbook()
    for sheet, matrix in [(book.active, np.eye(3)), (book.create_sheet("3Y"), FRAME.to_numpy())]:
        for row in matrix.tolist():
            sheet.append(row)
    book.active = 1
    with pytest.warns(gb.BarrierWarning, match="'3Y' was read, and not 'Sheet'"):
        assert inlined(tmp_path, "correlation", saved(book.save)) == TEXT


CASE = {"kind": "hit", "spot": [100, 50], "vol": [0.2, 0.3], "lower": "80%", "maturity": 1, "nodes": 41}
HIT = "hit --spot 100,50 --vol 0.2,0.3 --lower 80% --maturity 1 --nodes 41"


@pytest.fixture
def matrix(tmp_path):
    FRAME.to_csv(tmp_path / "matrix.csv")
    return tmp_path / "matrix.csv"


def test_names_pick_and_order_the_assets_wherever_a_case_comes_from(matrix):
    right = answer(f"{HIT} --correlation -0.25") | {"asset_names": ["C", "a"]}
    named = CASE | {"asset_names": ["C", "a"]}
    assert answer(f"{HIT} --correlation {matrix} --asset-names C,a") == right
    assert gb.read_case(named, correlation=FRAME).evaluate().to_dict() == right
    assert gb.read_case(CASE | {"correlation": matrix}, asset_names="C,a").evaluate().to_dict() == right
    assert gb.sweep([named], correlation=matrix).frame["value"][0] == right["value"]
    assert gb.sweep([named | {"correlation": str(matrix)}]).frame["value"][0] == right["value"]

    model = gb.BlackScholes(
        spot=[1, 1, 1], vol=0.2, correlation=FRAME.iloc[::-1], asset_names=["B", "C", "A"]
    )
    assert model.correlation == ((1, 0, 0.5), (0, 1, -0.25), (0.5, -0.25, 1))


def test_without_asset_names_the_output_shows_the_names_that_were_taken(matrix):
    three = {"kind": "hit", "spot": [9, 9, 9], "vol": 0.2, "lower": 8, "maturity": 1, "dates": 1, "paths": 99}
    flags = "hit --spot 9,9,9 --vol 0.2 --lower 8 --maturity 1 --dates 1 --paths 99"
    assert "A,  B,  C" in run(f"{flags} --correlation {matrix}").out
    assert gb.BlackScholes(spot=[9, 9, 9], vol=0.2, correlation=FRAME).asset_names == ("A", "B", "C")
    with pytest.warns(gb.BarrierWarning, match="order of the correlation matrix: A, B, C"):
        assert not gb.sweep([three], correlation=matrix).failed


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "asset_names picks"),
        ("--asset-names A,D", "'D', which correlation lacks. Its names are A, B, C"),
        ("--asset-names A,a", "a name of its own"),
        ("--asset-names A,B,C", "3 names and spot 2"),
    ],
)
def test_faulty_names(matrix, flags, words):
    done = run(f"{HIT} --correlation {matrix} {flags}")
    assert (done.status, words in done.err) == (2, True), done.err
