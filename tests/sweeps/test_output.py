"""These tests check what a sweep writes, and that it harms no other file."""

import json

import openpyxl
import pandas as pd
import pytest

import gpu_barrier as gb
from tests.helpers import answer, run
from tests.sweeps.books import ANSWER, BOOK, CASE, LONG_BOOK, RIGHT, assert_right, start, swept


@pytest.mark.parametrize("suffix", ["jsonl", "parquet", "xlsx"])
def test_every_format_is_written_and_text_stays_text(tmp_path, suffix):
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


def test_resolved_settings_take_the_place_of_the_inputs(tmp_path):
    _, rows = swept(
        tmp_path,
        "method,paths,kind,spot,vol,lower,maturity\nmc,1e3,hit,100,0.2,90,1\nauto,1e3,hit,100,0.2,90,1",
        "--backend cpu",
    )
    assert list(rows[0]) == ["kind", "spot", "vol", "lower", "maturity", *ANSWER]
    assert [(row["method"], row["paths"]) for row in rows] == [("mc", "1000"), ("exact", "")]


@pytest.mark.parametrize("room", [70_000, pytest.param(1_200_000, marks=pytest.mark.exhaustive)])
def test_a_sweep_that_fills_the_disk_says_so_and_resumes(tmp_path, room):
    """A size limit stands in for a full disk. The small one stops the journal, the large the output."""
    rows = (f"hit,100,0.{vol},90,1,3,{'x' * 3000}" for vol in range(100, 600))
    (tmp_path / "book.csv").write_text("\n".join(["kind,spot,vol,lower,maturity,dates,remark", *rows]))
    command = f"sweep {tmp_path}/book.csv --workers 1 --out {tmp_path}/"
    with start(f"{command}out.csv", most_bytes=room) as process:
        errors = process.communicate()[1]
    assert (process.returncode, errors[:6], (tmp_path / "out.csv").exists()) == (1, "Error:", False)
    assert f"{tmp_path}/out.csv" in errors
    assert "from the journal" in run(f"{command}out.csv").out
    run(f"{command}fresh.csv")
    assert (tmp_path / "out.csv").read_text() == (tmp_path / "fresh.csv").read_text()


def test_the_output_never_replaces_the_input(command, tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "book.csv")
    for name in ("book.csv", "link.csv"):
        assert run(command.replace("out.csv", name)).status == 2
    assert (tmp_path / "book.csv").read_text() == LONG_BOOK

    (tmp_path / "out.csv").write_text("1,0.5\n0.5,1")
    (tmp_path / "book.csv").write_text(LONG_BOOK.replace(",0.5", ",out.csv"))
    assert "one of the inputs" in run(command).err


def test_a_link_stays_a_link_and_a_private_file_private(tmp_path):
    (tmp_path / "kept").mkdir()
    (target := tmp_path / "kept" / "results.csv").touch(0o600)
    (link := tmp_path / "out.csv").symlink_to(target)
    modes = set()

    def look(*_):
        modes.update(path.stat().st_mode & 0o777 for path in tmp_path.rglob("*") if path.is_file())

    gb.sweep([CASE], link, progress=look)
    look()
    assert (link.is_symlink(), target.read_text()[:5], modes) == (True, "kind,", {0o600})


@pytest.mark.parametrize("name", ["out.csv", "plot.png"])
def test_a_read_only_file_is_refused_before_any_work(tmp_path, name):
    (tmp_path / name).write_text("signed off")
    (tmp_path / name).chmod(0o444)
    with pytest.raises(gb.InputError, match=f"{name}.*read-only"):
        gb.sweep(
            CASE | {"sweep": {"vol": [0.1, 0.2]}},
            tmp_path / "out.csv",
            plot=tmp_path / "plot.png",
            progress=pytest.fail,
        )
    assert [path.read_text() for path in tmp_path.iterdir()] == ["signed off"]


@pytest.mark.parametrize("more", [{"=HDR()": "x"}, {"vol": "=1+1"}, {"remark": "@SUM(A1)"}])
def test_a_formula_anywhere_in_a_csv_gets_a_warning(tmp_path, more):
    with pytest.warns(gb.BarrierWarning, match="run as a formula") as caught:
        gb.sweep([CASE | {"rate": "-0.5%"} | more], tmp_path / "out.csv")
    assert [str(each.message).split()[1] for each in caught] == list(more)


def test_text_too_long_for_a_spreadsheet_gets_a_warning(tmp_path):
    with pytest.warns(gb.BarrierWarning, match="remark has text that is cut"):
        gb.sweep([CASE | {"remark": "x" * 40_000}], tmp_path / "out.xlsx")
