"""These tests check the further fields that a sweep writes on request, and their types in each format."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import gpu_barrier as gb
from tests.helpers import answer
from tests.sweeps.books import ANSWER, CASE, swept

NOTE = {"kind": "note", "spot": 100, "vol": 0.3, "maturity": 1, "dates": 4, "coupon": "8%"}
BASKET = NOTE | {"spot": [100, 50], "correlation": 0.5, "call_level": "100%", "paths": 4096, "backend": "cpu"}
LEVELS = {"sweep": {"knock_in_level": ["60%", "80%"]}}


def test_the_knock_in_of_each_row_is_the_lognormal_probability():
    frame = gb.sweep(NOTE | LEVELS, columns=["knock_in", "life"]).frame
    right = [norm.cdf((math.log(level) + 0.3**2 / 2) / 0.3) for level in (0.6, 0.8)]
    assert list(frame["knock_in"]) == pytest.approx(right, abs=1e-9)
    assert list(frame["life"]) == pytest.approx([1, 1])
    assert list(frame)[-12:] == [*ANSWER, "knock_in", "knock_in_error", "life", "life_error"]


def test_a_row_has_the_fields_of_its_case_priced_alone(tmp_path):
    book = (
        "kind,spot,vol,maturity,dates,coupon,call_level,knock_in_level,knock_in_dates,method,paths,backend\n"
        "note,100,0.3,1,4,8%,100%,70%,12,mc,4096,cpu\n"
    )
    _, (row,) = swept(tmp_path, book, "--columns loss,by_date,steps")
    alone = answer(
        "price note --spot 100 --vol 0.3 --maturity 1 --dates 4 --coupon 8% --call-level 100% "
        "--knock-in-level 70% --knock-in-dates 12 --method mc --paths 4096 --backend cpu"
    )
    assert (float(row["loss"]), float(row["loss_error"])) == (alone["loss"], alone["loss_error"])
    assert json.loads(f"[{row['by_date_error']}]") == alone["by_date_error"]
    assert row["steps"] == ""


def test_a_frame_holds_numbers_and_arrays():
    (row,) = gb.sweep([BASKET], sensitivities=True, columns="by_date").frame.to_dict("records")
    note = gb.Note(maturity=1, dates=4, coupon=0.08, call_level=gb.Relative(1))
    model = gb.BlackScholes(spot=[100, 50], vol=0.3, correlation=0.5)
    alone = gb.evaluate(note, model, gb.MonteCarlo(paths=4096, backend="cpu"), sensitivities=True)
    for name in ("delta", "delta_error", "cross_gamma", "by_date"):
        assert isinstance(row[name], np.ndarray)
        np.testing.assert_array_equal(row[name], getattr(alone, name))
    assert row["rho"] == alone.rho


def test_every_format_keeps_the_types(tmp_path):
    rows = [CASE | {"dates": None, "method": "mc", "correction": "none", "steps": 8, "paths": 99}, BASKET]
    for suffix, read in ((".parquet", pd.read_parquet), (".xlsx", pd.read_excel)):
        gb.sweep(rows, tmp_path / f"out{suffix}", columns="steps,bias,life,by_date")
        frame = read(tmp_path / f"out{suffix}")
        assert [frame[name].dtype.kind for name in ("steps", "bias", "life")] == ["f"] * 3
        assert (frame["steps"][0], frame["by_date"][1].count(",")) == (8, 3)


def test_a_users_column_named_like_a_field_passes_through_unless_it_is_asked_for(tmp_path):
    rows = [CASE | {"loss": "small", "delta": "hedged"}]
    gb.sweep(rows, tmp_path / "out.parquet")
    assert pd.read_parquet(tmp_path / "out.parquet").loc[0, ["loss", "delta"]].tolist() == ["small", "hedged"]
    with pytest.raises(gb.InputError, match="Rename it, or leave loss out of columns"):
        gb.sweep(rows, columns=["loss"])


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ("knockin", "Did you mean knock_in?"),
        ("life,", "The fields are value, error"),
        ("delta", "Give greeks too"),
        ("cross_gamma", "Give sensitivities too"),
        ("solution", "Give solve too"),
    ],
)
def test_refusals(columns, words):
    with pytest.raises(gb.InputError) as caught:
        gb.sweep([CASE], columns=columns)
    assert words in str(caught.value)


def test_a_resumed_sweep_computes_again_only_the_rows_that_lack_a_column(tmp_path):
    rows, out = [NOTE | {"knock_in_level": "60%"}, CASE, {"kind": "hit"}], tmp_path / "out.csv"
    assert gb.sweep(rows, out).failed == 1  # The failed row keeps the journal alive.
    wider = gb.sweep(rows, out, columns="knock_in,life", frame=True)
    narrower = gb.sweep(rows, out, columns="life", frame=True)
    assert (wider.resumed, narrower.resumed) == (0, 2)
    assert wider.frame["life"][0] == narrower.frame["life"][0] == pytest.approx(1)
