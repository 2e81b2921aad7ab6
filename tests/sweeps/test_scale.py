"""The same digits from one worker, two, a cluster, two GPUs, and a run that was cut short."""

import json
import os
import resource
import signal
import sqlite3
import subprocess
import sys
import threading
import time

import pytest
from distributed import Client, LocalCluster

import gpu_barrier as gb
from gpu_barrier.backends.cuda.connect import connect
from gpu_barrier.sweeps import worker
from gpu_barrier.sweeps.journal import Journal, key_of
from tests.helpers import run

BOOK = "\n".join(
    [
        "kind,spot,vol,lower,maturity,dates,knock,option,strike,method,backend,paths,correlation",
        *(f"barrier,100,0.{vol},90,1,50,out,call,100,mc,cpu,1500000," for vol in range(20, 32)),
        *(f"hit,100,0.{vol},90,1,12,,,,,,," for vol in range(20, 25)),
        'hit,"100,95",0.2,90,1,4,,,,,cpu,20000,0.5',
        "barrier,100,0.3,90,1,1,out,call,100,mc,cpu,40000000,",  # Three ranges of paths.
    ]
)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "book.csv").write_text(BOOK)
    assert run(f"sweep {folder}/book.csv --out {folder}/out.csv --workers 1").status == 0
    assert sorted(path.name for path in folder.iterdir()) == ["book.csv", "out.csv"]
    return (folder / "out.csv").read_text()


@pytest.fixture
def command(tmp_path):
    (tmp_path / "book.csv").write_text(BOOK)
    return f"sweep {tmp_path}/book.csv --out {tmp_path}/out.csv"


def test_a_case_split_by_path_range_has_the_digits_of_the_case_alone(unbroken):
    option = gb.BarrierOption(
        gb.Barrier(lower=90, dates=1), knock="out", option="call", strike=100, maturity=1
    )
    alone = gb.evaluate(option, gb.BlackScholes(spot=100, vol=0.3), gb.MonteCarlo(paths=4e7, backend="cpu"))
    assert f",{alone.value!r},{alone.error!r}," in unbroken.splitlines()[-1]


def test_two_workers(unbroken, command, tmp_path):
    assert run(f"{command} --workers 2").status == 0
    assert (tmp_path / "out.csv").read_text() == unbroken


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_that_loses_a_worker(unbroken, command, tmp_path):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_port": 0,
        "local_directory": str(tmp_path / "dask"),
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        processes, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            for _ in range(3000):
                if busy := [address for address, tasks in client.processing().items() if tasks]:
                    os.kill(processes[busy[0]], signal.SIGKILL)
                    return killed.append(busy[0])
                time.sleep(0.02)
            return None

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        done = run(f"{command} --scheduler {cluster.scheduler_address}")
        killer.join()
    assert (done.status, len(killed)) == (0, 1), done.err
    assert (tmp_path / "out.csv").read_text() == unbroken


def start(command, **options):
    return subprocess.Popen(
        [sys.executable, "-m", "gpu_barrier", *command.split()], stderr=subprocess.PIPE, text=True, **options
    )


@pytest.mark.parametrize(("cut", "workers"), [(signal.SIGKILL, 2), (signal.SIGINT, 1)])
def test_a_run_that_is_cut_short_resumes(unbroken, command, tmp_path, cut, workers):
    (tmp_path / "out.csv").write_text("an earlier result")
    log, deadline = tmp_path / "out.csv.journal-wal", time.monotonic() + 120
    with start(f"{command} --workers {workers}") as process:
        while not (log.exists() and b'"status"' in log.read_bytes()):
            assert process.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.02)
        second = run(command)
        process.send_signal(cut)
        errors = process.communicate(timeout=60)[1]  # This returns only once the workers have gone too.
    assert (second.status, "Another sweep" in second.err) == (2, True)
    assert cut == signal.SIGKILL or (process.returncode, errors.startswith("Interrupted")) == (1, True)
    assert (tmp_path / "out.csv").read_text() == "an earlier result"

    resumed = run(f"{command} --workers 1")
    assert "from the journal" in resumed.out
    assert (tmp_path / "out.csv").read_text() == unbroken
    assert sorted(path.name for path in tmp_path.iterdir()) == ["book.csv", "out.csv"]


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


def test_a_changed_input_never_reuses_stale_results(tmp_path):
    """The bad last row keeps the journal."""

    def sweep(vol, correlation):
        (tmp_path / "matrix.csv").write_text(f"1,{correlation}\n{correlation},1")
        rows = [
            "kind,spot,vol,lower,maturity,dates,paths,correlation",
            f"hit,100,{vol},90,1,3,,",
            'hit,"99,99",0.2,90,1,3,999,matrix.csv',
            "hit,,,,,,,",
        ]
        (tmp_path / "book.csv").write_text("\n".join(rows))
        summary = gb.sweep(tmp_path / "book.csv", tmp_path / "out.csv", frame=True, backend="cpu")
        assert summary.frame["value"].equals(gb.sweep(tmp_path / "book.csv", backend="cpu").frame["value"])
        return summary.resumed

    assert [sweep(0.2, 0.5), sweep(0.2, 0.5), sweep(0.3, 0.5), sweep(0.3, 0.6)] == [0, 2, 1, 1]


def test_the_output_never_replaces_the_input(command, tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "book.csv")
    for name in ("book.csv", "link.csv"):
        assert run(command.replace("out.csv", name)).status == 2
    assert (tmp_path / "book.csv").read_text() == BOOK

    (tmp_path / "out.csv").write_text("1,0.5\n0.5,1")
    (tmp_path / "book.csv").write_text(BOOK.replace(",0.5", ",out.csv"))
    assert "one of the inputs" in run(command).err


CASE = {"kind": "hit", "spot": "100", "vol": "0.2", "lower": "90", "maturity": "1", "dates": "3"}


def test_a_journal_in_format_1_opens(tmp_path):
    """Written here as that format's own words say, so that every later release must read it."""
    key = "6c51e729a57e4668f38162a1ee507b94e01744387fa06005a46d1585ec2d3bf2"
    with sqlite3.connect(tmp_path / "out.csv.journal") as file:
        file.executescript(
            "PRAGMA application_id = 1735423330; PRAGMA user_version = 1; CREATE TABLE answers (key BLOB "
            "PRIMARY KEY, fields TEXT NOT NULL) WITHOUT ROWID"
        )
        fields = {
            "value": 0.125,
            "error": 0.0,
            "method": "exact",
            "status": "ok",
            "message": None,
            "release": "0.0.1",
        }
        file.execute("INSERT INTO answers VALUES (?, ?)", (bytes.fromhex(key), json.dumps(fields)))
    file.close()
    with pytest.warns(gb.BarrierWarning, match="releases 0.0.1 and"):
        assert gb.sweep([CASE], tmp_path / "out.csv", frame=True).frame["value"][0] == 0.125


@pytest.mark.parametrize(
    ("content", "word"),
    [
        ("PRAGMA application_id = 1735423330; PRAGMA user_version = 99", "newer"),
        ("CREATE TABLE mine (x)", "not a sweep"),
    ],
)
def test_a_journal_that_is_not_ours_is_left_alone(tmp_path, content, word):
    file = sqlite3.connect(path := tmp_path / "out.csv.journal")
    file.executescript(content)
    file.close()
    before = path.read_bytes()
    with pytest.raises(gb.InputError, match=word):
        gb.sweep([CASE], tmp_path / "out.csv")
    assert path.read_bytes() == before


def test_mixing_generators_gets_a_warning(tmp_path):
    first, second = (CASE | {"method": "mc", "backend": "cpu", "paths": "99", "seed": seed} for seed in "01")
    journal = Journal(tmp_path / "out.csv.journal")
    journal.add(
        [(key_of(first), worker.answer_cases([first])[0] | {"generator": "numpy", "release": "0.1.0"})]
    )
    journal.close(keep=True)
    with pytest.warns(gb.BarrierWarning, match="numba and numpy"):
        gb.sweep([first, second], tmp_path / "out.csv")


@pytest.mark.emulated
def test_two_gpus(emulator, monkeypatch, tmp_path):
    for module in ("engines.simulation.run", "sweeps.dispatch"):
        monkeypatch.setattr(f"gpu_barrier.{module}.SEGMENT", 512)
    grid = {
        "kind": "barrier",
        "knock": "out",
        "option": "call",
        "strike": 100,
        "method": "mc",
        "sweep": {"paths": [300, 3001]},
    }
    grid |= {key: text for key, text in CASE.items() if key != "kind"}
    frames = []
    connect(0), connect(1)
    for devices, used in ((None, {0, 1}), ([1], {1})):
        emulator.launches.clear()
        frames.append(gb.sweep(grid, devices=devices).frame)
        assert {device for name, device in emulator.launches if name == "program"} == used
    assert frames[0].equals(frames[1])
    assert list(frames[0]["backend"]) == ["cuda", "cuda"]
    with pytest.raises(gb.InputError, match="devices"):
        gb.sweep(grid, devices=[2])


@pytest.mark.emulated
def test_many_small_cells_take_few_launches(emulator):
    grid = CASE | {
        "method": "mc",
        "paths": 500,
        "sweep": {"vol": {"from": 0.1, "to": 0.41, "step": 0.01}, "lower": list(range(80, 100))},
    }
    emulator.launches.clear()
    frame = gb.sweep(grid, devices=[0]).frame
    assert (len(frame), [name for name, _ in emulator.launches].count("pinned_hits")) == (640, 2)
    assert list(frame["value"]) == pytest.approx(
        list(gb.sweep(grid, backend="cpu").frame["value"]), abs=1.5 / 500
    )
