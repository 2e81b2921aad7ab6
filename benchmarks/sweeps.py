"""This section times sweeps: closed-form rows beside QuantLib, two workers beside one, and a million rows."""

import csv
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import gpu_barrier as gb
from benchmarks import call
from benchmarks.measure import COMMAND, Line, agree, in_turns, memory_line, process

ROWS = 100_000
GRID = """
kind = "note"
spot = 100
maturity = 1
dates = 12
call_level = 103
coupon = 0.1
knock_in_level = 75
knock_in_dates = 252
[sweep]
vol = { from = 0.1, to = 0.4, step = STEP }
"""


def write_book(path: Path, rows: int) -> Path:
    """Write a table of the reference call, monitored continuously, with a new spot and vol in every row."""
    spots, vols = np.random.default_rng(0).uniform([96, 0.1], [120, 0.5], (rows, 2)).round(6).T.tolist()
    with path.open("w", newline="") as file:
        file.write("trade_id,kind,knock,option,spot,vol,strike,lower,rate,maturity\n")
        for row, (spot, vol) in enumerate(zip(spots, vols, strict=True)):
            file.write(
                f"T{row},barrier,out,call,{spot},{vol},{call.SPOT},{call.LOWER},{call.RATE},{call.MATURITY}\n"
            )
    return path


def quantlib_loop(book: Path, out: Path) -> None:
    """Price the table in QuantLib's quickest way: one option, with only two quotes changed for each row."""
    option, spot, vol = call.quantlib_option(lambda ql, model: ql.AnalyticBarrierEngine(model))
    with book.open(newline="") as source, out.open("w", newline="") as target:
        rows, writer = csv.reader(source), csv.writer(target)
        writer.writerow([*next(rows), "value"])
        for row in rows:
            spot.setValue(float(row[4]))
            vol.setValue(float(row[5]))
            writer.writerow([*row, option.NPV()])


def lines() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        book, out, theirs = write_book(folder / "book.csv", ROWS), folder / "ours.csv", folder / "theirs.csv"
        mine, quantlib = in_turns(partial(gb.sweep, book, out), partial(quantlib_loop, book, theirs))
        values = (np.loadtxt(path, delimiter=",", skiprows=1, usecols=10) for path in (out, theirs))
        agree("The sweep, less QuantLib,", float(np.abs(next(values) - next(values)).max()), 0, 1e-10)
        yield Line(
            "100,000 closed-form rows, CSV to CSV",
            f"{mine:.2f} s",
            f"a loop over QuantLib's analytic engine: {quantlib:.2f} s",
            quantlib / mine,
            1,
        )

        (few, _), (many, peak) = (
            process(*COMMAND, "sweep", each, f"--out={out}")
            for each in (book, write_book(folder / "large.csv", 10 * ROWS))
        )
        yield Line(
            "A million rows, whole process",
            f"{many:.1f} s",
            f"ten times 100,000 rows: {10 * few:.1f} s",
            many / (10 * few),
            at_most=1.15,
        )
        yield memory_line("Its memory", peak, 500)

        yield from _two_workers(folder)


def _two_workers(folder: Path) -> Iterator[Line]:
    """Time a sweep on two workers beside one, and beside two unrelated processes.

    Cores that share a processor slow each other, so the unrelated processes show what the machine allows.
    """

    def run(name: str, step: float, workers: int) -> None:
        (folder / f"{name}.toml").write_text(GRID.replace("STEP", str(step)))
        process(
            *COMMAND,
            "sweep",
            folder / f"{name}.toml",
            f"--out={folder / name}.csv",
            f"--workers={workers}",
            OPENBLAS_NUM_THREADS="1",
        )

    def halves() -> None:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(partial(run, step=0.0005, workers=1), "ab"))

    works = partial(run, "one", 0.00025, 1), partial(run, "two", 0.00025, 2), halves
    one, two, apart = in_turns(*works, rounds=3, warm_ups=0)
    yield Line("1,201 exact notes on two workers", f"{two:.1f} s", f"on one: {one:.1f} s", one / two, 1.7)
    yield Line(
        "Half of them in each of two unrelated processes",
        f"{apart:.1f} s",
        f"on one: {one:.1f} s",
        one / apart,
    )
