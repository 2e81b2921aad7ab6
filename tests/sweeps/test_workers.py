"""The same digits from one worker, two, a cluster and two GPUs."""

import os
import signal
import threading
import time

import pytest
from distributed import Client, LocalCluster

import gpu_barrier as gb
from gpu_barrier.backends.cuda.connect import connect
from tests.helpers import run
from tests.sweeps.books import CASE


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
