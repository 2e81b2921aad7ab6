"""A sweep gives the same digits on one worker, on two, on a cluster and on two GPUs."""

import os
import signal
import subprocess
import sys
import threading
import time

import pytest
from distributed import Client, LocalCluster

import gpu_barrier as gb
from gpu_barrier.backends.cuda.connect import connect
from tests.helpers import run
from tests.sweeps.books import CASE, wait_for_an_answer


def test_a_case_split_by_path_range_has_the_digits_of_the_case_alone(uninterrupted):
    option = gb.BarrierOption(
        gb.Barrier(lower=90, dates=1), knock="out", option="call", strike=100, maturity=1
    )
    alone = gb.evaluate(option, gb.BlackScholes(spot=100, vol=0.3), gb.MonteCarlo(paths=4e7, backend="cpu"))
    assert f",{alone.value!r},{alone.error!r}," in uninterrupted.splitlines()[-1]


def test_two_workers_give_the_digits_of_one(uninterrupted, command, tmp_path):
    assert run(f"{command} --workers 2").status == 0
    assert (tmp_path / "out.csv").read_text() == uninterrupted


def local_cluster(folder, **options):
    return LocalCluster(
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_port=0,
        local_directory=str(folder / "dask"),
        **options,
    )


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_gives_the_digits_of_one_process(tmp_path):
    grid = CASE | {"backend": "cpu", "paths": 999, "sweep": {"method": ["exact", "mc"], "vol": [0.2, 0.3]}}
    with local_cluster(tmp_path, n_workers=1) as cluster:
        frame = gb.sweep(grid, scheduler=cluster.scheduler_address).frame
    assert list(frame["status"]) == ["ok"] * 4
    assert frame.equals(gb.sweep(grid, workers=1).frame)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore")
def test_a_cluster_that_loses_a_worker_still_gives_the_same_digits(uninterrupted, command, tmp_path):
    with local_cluster(tmp_path, n_workers=2) as cluster, Client(cluster) as client:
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
    assert (tmp_path / "out.csv").read_text() == uninterrupted


@pytest.fixture
def scheduler_and_worker(tmp_path):
    """Yield a Dask scheduler and a worker, as processes that can be killed, and the scheduler's address."""
    file, processes = tmp_path / "scheduler.json", []
    for role in ("scheduler --port 0", f"worker --nthreads 1 --no-nanny --local-directory {tmp_path}"):
        flags = (
            f"{role} --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file {file}"
        )
        processes.append(
            subprocess.Popen([sys.executable, "-m", "dask", *flags.split()], stderr=subprocess.DEVNULL)
        )
    try:
        with Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
            address = client.scheduler.address
        yield *processes, address
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("lost", "words"), [(0, "was lost"), (1, "lost its last worker")], ids=["scheduler", "worker"]
)
def test_a_lost_cluster_says_what_happened_and_how_to_resume(
    uninterrupted, command, tmp_path, scheduler_and_worker, lost, words
):
    impatient = (
        "import sys; from gpu_barrier import cli; from gpu_barrier.sweeps import cluster; "
        "cluster.PATIENCE = 1; sys.exit(cli.main(sys.argv[1:]))"
    )
    arguments = [sys.executable, "-c", impatient, *command.split(), "--scheduler", scheduler_and_worker[2]]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        wait_for_an_answer(tmp_path / "out.csv", process)
        scheduler_and_worker[lost].kill()
        errors = process.communicate(timeout=120)[1]
    assert (process.returncode, words in errors, "same command to resume" in errors) == (1, True, True), (
        errors
    )
    assert len(errors.splitlines()) <= 2, errors
    assert "from the journal" in run(f"{command} --workers 1").out
    assert (tmp_path / "out.csv").read_text() == uninterrupted


@pytest.mark.emulated
def test_two_gpus_give_the_digits_of_one(emulator, monkeypatch, tmp_path):
    for module in ("engines.simulation.launching", "sweeps.dispatch"):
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
def test_many_small_cells_take_few_launches(emulator, monkeypatch):
    monkeypatch.setattr(
        "gpu_barrier.sweeps.worker.LONGEST_TASK_SECONDS", float("inf")
    )  # The host may be slow.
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
