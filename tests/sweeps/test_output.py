"""What a sweep writes, and where."""

import json
import resource

import openpyxl
import pandas as pd
import pytest

from tests.helpers import answer, run
from tests.sweeps.books import ANSWER, BOOK, LONG_BOOK, RIGHT, assert_right, start, swept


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


def test_resolved_settings_take_the_place_of_the_inputs(tmp_path):
    _, rows = swept(
        tmp_path,
        "method,paths,kind,spot,vol,lower,maturity\nmc,1e3,hit,100,0.2,90,1\nauto,1e3,hit,100,0.2,90,1",
        "--backend cpu",
    )
    assert list(rows[0]) == ["kind", "spot", "vol", "lower", "maturity", *ANSWER]
    assert [(row["method"], row["paths"]) for row in rows] == [("mc", "1000"), ("exact", "")]


@pytest.mark.parametrize("room", [70_000, 1_200_000])
def test_a_full_disk(tmp_path, room):
    """A limit on the size of files stands in for it. It stops first the journal, and with more room the
    output."""
    rows = (f"hit,100,0.{vol},90,1,3,{'x' * 3000}" for vol in range(100, 600))
    (tmp_path / "book.csv").write_text("\n".join(["kind,spot,vol,lower,maturity,dates,remark", *rows]))
    command = f"sweep {tmp_path}/book.csv --workers 1 --out {tmp_path}/"
    with start(
        f"{command}out.csv", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    ) as process:
        errors = process.communicate()[1]
    assert (process.returncode, errors[:6], (tmp_path / "out.csv").exists()) == (1, "Error:", False)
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
