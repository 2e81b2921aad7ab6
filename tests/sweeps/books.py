"""This module holds the books of trades that the tests of sweeps share, and helpers that sweep them."""

import csv
import resource
import signal
import subprocess
import sys
import time

import pytest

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
"""The commands that price the rows of BOOK one at a time."""


ANSWER = ["value", "error", "method", "backend", "paths", "seed", "status", "message"]
"""The columns that a sweep adds to a book."""


def swept(folder, content, flags="", name="book.csv"):
    """Save a book and sweep it. Return the run and its rows, which are None if the book was refused."""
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


LONG_BOOK = "\n".join(
    [
        "kind,spot,vol,lower,maturity,dates,knock,option,strike,method,backend,paths,correlation",
        *(f"barrier,100,0.{vol},90,1,50,out,call,100,mc,cpu,1500000," for vol in range(20, 32)),
        *(f"hit,100,0.{vol},90,1,12,,,,,,," for vol in range(20, 25)),
        'hit,"100,95",0.2,90,1,4,,,,,cpu,20000,0.5',
        "barrier,100,0.3,90,1,1,out,call,100,mc,cpu,40000000,",  # It is split into three ranges of paths.
    ]
)
"""A book that takes long enough for a test to interrupt its sweep."""


def start(command, most_bytes=None):
    """Start the command in a new process, in which no file may grow past `most_bytes`."""

    def prepare():
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # A shell has its background jobs ignore it.
        if most_bytes:
            resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))

    arguments = [sys.executable, "-m", "gpu_barrier", *command.split()]
    return subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, preexec_fn=prepare)


def wait_for_an_answer(out, process):
    """Wait until the running sweep has written its first answer to its journal."""
    log, deadline = out.with_name(f"{out.name}.journal-wal"), time.monotonic() + 120
    while not (log.exists() and b'"status"' in log.read_bytes()):
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.02)


CASE = {"kind": "hit", "spot": "100", "vol": "0.2", "lower": "90", "maturity": "1", "dates": "3"}
