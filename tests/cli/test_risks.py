"""These tests check how sensitivities are shown: in a table, in CSV, in a picture and in a sweep."""

import csv
import io
import re

import pandas as pd
import pytest

import gpu_barrier as gb
from fixtures.smiles import quotes
from tests.helpers import answer, run

TOUCH = "price touch --knock in --lower 85% --dates 2 --maturity 1 --sensitivities"
TWO = (
    f"{TOUCH} --spot 100,50 --vol-curve '6M:20%,1Y:25%;9M:30%' --rate-curve 1Y:3% --correlation 0.5 "
    "--asset-names SX,NK --paths 4096"
)


def test_the_table_goes_by_asset_and_expiry():
    blocks = [[re.split(r"  +", line) for line in block.splitlines()] for block in run(TWO).out.split("\n\n")]
    assert [block[0] for block in blocks[1:]] == [
        ["asset", "delta", "gamma", "vega", "dividend risk"],
        ["expiry", "vega SX", "vega NK"],
        ["expiry", "rho"],
        ["correlation risk", "SX"],
        ["cross gamma", "SX"],
    ]
    fields, (_, half, later, year) = answer(TWO), blocks[2]
    assert (half[::2], later[:2]) == (["0.5", "-"], ["0.75", "-"])
    assert float(year[1].split()[0]) == pytest.approx(
        fields["vega_by_expiry"][0][1], abs=fields["vega_by_expiry_error"][0][1]
    )


def test_csv_separates_the_assets_with_semicolons():
    (row,) = csv.DictReader(io.StringIO(run(f"{TWO} --format csv").out))
    assert [list(map(float, each.split(","))) for each in row["vega_by_expiry"].split(";")] == answer(TWO)[
        "vega_by_expiry"
    ]


def test_a_surface_shows_its_largest_quotes_and_is_drawn(tmp_path):
    pd.DataFrame(quotes(2, 5)).to_csv(tmp_path / "quotes.csv", index=False)
    done = run(
        f"{TOUCH} --spot 100 --vol-surface {tmp_path}/quotes.csv --sticky moneyness --nodes 101 --plot "
        f"{tmp_path}/vega.png"
    )
    assert re.search(r"sticky +moneyness", done.out)
    assert "vega of the 8 largest of 10 quotes" in done.out
    assert (tmp_path / "vega.png").stat().st_size > 10_000


def test_curves_are_drawn_and_a_flat_vol_is_refused(tmp_path):
    assert run(f"{TWO} --plot {tmp_path}/vega.png").status == 0
    done = run(f"{TOUCH} --spot 100 --vol 20% --plot {tmp_path}/flat.png")
    assert (done.status, "vol_surface or a vol_curve" in done.err) == (2, True)
    assert [each.name for each in tmp_path.iterdir()] == ["vega.png"]


@pytest.mark.parametrize(
    ("suffix", "read"),
    [
        ("csv", pd.read_csv),
        ("parquet", pd.read_parquet),
        ("xlsx", pd.read_excel),
        ("jsonl", lambda path: pd.read_json(path, lines=True, precise_float=True)),
    ],
)
def test_a_sweep_writes_sensitivities_in_every_format(tmp_path, suffix, read):
    call = {"kind": "vanilla", "option": "call", "strike": 100, "spot": 100, "maturity": 1}
    heston = {
        "model": "heston",
        "initial_variance": 0.04,
        "long_variance": 0.04,
        "mean_reversion": 1,
        "vol_of_vol": 0.3,
        "variance_correlation": -0.5,
    }
    cases = [
        call | {"vol_curve": "6M:20%,2Y:25%"},
        call | heston,
        call | {"vol": 0.2, "method": "mc", "paths": 4096},
    ]
    pd.DataFrame(cases).to_csv(tmp_path / "book.csv", index=False)
    gb.sweep(tmp_path / "book.csv", tmp_path / f"out.{suffix}", sensitivities=True, workers=1)
    table, alone = (
        read(tmp_path / f"out.{suffix}"),
        [gb.read_case(each, sensitivities=True).evaluate() for each in cases],
    )
    assert list(table["dividend_risk"]) == pytest.approx([each.dividend_risk for each in alone], rel=1e-12)
    assert tuple(map(float, table["vega_by_expiry"][0].split(","))) == alone[0].vega_by_expiry
    pairs = (each.split(":") for each in table["parameter_risk"][1].split(","))
    assert {name: float(risk) for name, risk in pairs} == alone[1].parameter_risk
