"""Work is cut into few launches, each with many threads, and the cuts change no digit of a result."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

import gpu_barrier as gb
from benchmarks import launch_report
from fixtures.products import SNOWBALL, market, phoenix
from fixtures.smiles import heston, local_vol
from gpu_barrier.backends.cuda import budget, source
from gpu_barrier.backends.cuda.connect import connect
from gpu_barrier.core.errors import collected_warnings
from tests.helpers import backend_for, pricers, to_host

pytestmark = pytest.mark.emulated


@pytest.mark.parametrize("job", launch_report.JOBS)
def test_a_batch_takes_two_launches_and_one_transfer(emulator, job):
    contract, assets = launch_report.JOBS[job]
    assert launch_report.counts(emulator, contract, market(assets))[:2] == (2, 1)


def test_an_antithetic_batch_in_float64_takes_two_launches_and_one_transfer(emulator):
    settings = {"sampler": "antithetic", "precision": "float64"}
    assert launch_report.counts(emulator, phoenix(), market(), **settings)[:2] == (2, 1)


@pytest.mark.parametrize("model", [local_vol(2), heston()], ids=["local vol", "Heston"])
def test_a_batch_under_a_volatility_model_takes_two_launches_and_one_transfer(emulator, model):
    (pricer,) = pricers(phoenix(), model, backend_for("cuda"))
    sums = pricer.backend.summer([pricer.job])
    sums(range(64))
    emulator.calls.clear()
    sums(range(64, 128))
    assert launch_report.traffic(emulator) == (2, 1)


NOTES = {"kind": "note", "spot": 100, "maturity": 1, "dates": 4, "coupon": "8%", "call_level": "100%"}
NOTES |= {"knock_in_dates": 12, "method": "mc", "paths": 40}


def test_a_thousand_notes_take_one_compile_and_few_launches_and_keep_their_digits(emulator, monkeypatch):
    import cupy

    from gpu_barrier.backends.cuda import kernels

    connect(0)
    monkeypatch.setattr("gpu_barrier.sweeps.worker.LONGEST_TASK_SECONDS", np.inf)  # The host may be slow.
    kernels._compiled.cache_clear()
    texts, compile_ = set(), cupy.RawKernel
    monkeypatch.setattr(cupy, "RawKernel", lambda text, *more: texts.add(text) or compile_(text, *more))
    emulator.calls.clear()
    axes = {"vol": np.linspace(0.1, 0.49, 40).round(2).tolist(), "knock_in_level": list(range(60, 85))}
    frame = gb.sweep(NOTES | {"sweep": axes}, devices=[0]).frame
    assert (len(frame), len(texts)) == (1000, 1)
    assert launch_report.traffic(emulator)[0] <= 10

    for row in frame.to_dict("records")[::333]:
        alone = gb.read_case(NOTES | {key: row[key] for key in axes}).evaluate()
        assert (alone.backend, alone.value, alone.error) == ("cuda", row["value"], row["error"])


def test_cells_of_one_shape_share_a_launch_though_every_number_differs(emulator):
    rows = [
        {"spot": "100,100", "vol": 0.2, "correlation": 0.5, "maturity": 1, "coupon": 0.1, "seed": 1},
        {"spot": "7,3e4", "vol": 0, "correlation": 0, "maturity": 3, "coupon": 0, "seed": 2, "touched": True},
        {
            "spot": "50,60",
            "vol": 0.6,
            "correlation": -1,
            "maturity": 2,
            "coupon": 0.2,
            "seed": 3,
            "rate": 0.1,
        },
    ]
    cases = [NOTES | {"knock_in_level": "70%"} | row for row in rows]
    alone = [gb.read_case(case).evaluate().value for case in cases]
    emulator.launches.clear()
    assert list(gb.sweep(cases, devices=[0]).frame["value"]) == alone
    assert [name for name, _ in emulator.launches] == ["program", "add_partials"]


def test_cells_that_overflow_a_launch_keep_their_digits(emulator, monkeypatch):
    jobs = [
        pricers(phoenix(strike=gb.Relative(strike)), market(), connect())[0].job for strike in (0.8, 0.9, 1)
    ]
    together = connect().summer(jobs)(range(50))
    monkeypatch.setattr(budget, "LAUNCH_PATHS", 128)
    emulator.launches.clear()
    assert np.array_equal(connect().summer(jobs)(range(50)), together)
    assert len(emulator.launches) == 4


class StoppedError(Exception):
    pass


def stop(*_):
    raise StoppedError


WIDE = gb.Barrier(lower=gb.Relative(0.5), dates=252)


@pytest.mark.parametrize(
    ("contract", "assets", "precision"),
    [
        (SNOWBALL, 1, "float32"),
        (phoenix(knock_in_dates=756), 3, "float32"),
        (phoenix(knock_in_dates=252), 64, "float32"),
        (phoenix(knock_in_dates=252), 64, "float64"),
        (gb.Hit(WIDE, maturity=1), 64, "float32"),
        (gb.Hit(WIDE, maturity=1), 64, "float64"),
        (gb.Hit(gb.Barrier(lower=50, dates=10_000), maturity=1), 1, "float64"),
    ],
)
def test_a_large_job_launches_enough_threads_to_fill_a_gpu(emulator, contract, assets, precision):
    connect()
    emulator.runs_kernels = False
    emulator.launches.clear()
    emulator.threads.clear()
    with suppress(StoppedError), collected_warnings(), np.errstate(all="ignore"):
        method = gb.MonteCarlo(paths=10**9, backend="cuda", precision=precision)
        gb.evaluate(contract, market(assets), method, progress=stop)
    walks = [
        threads
        for (name, _), threads in zip(emulator.launches, emulator.threads, strict=True)
        if name != "add_partials"
    ]
    assert min(walks) >= 65_536


@pytest.mark.parametrize("draws", [1, 1500])
@pytest.mark.parametrize(
    ("contract", "assets", "settings"),
    [
        (phoenix(knock_in_dates=30), 1, {"antithetic": True}),
        (phoenix(call_level=gb.Relative(0.6), knock_in_dates=18), 2, {}),
        (gb.Touch(gb.Barrier(lower=99, upper=102, dates=21), knock="in", pay_at="hit", maturity=1), 1, {}),
        (gb.Lookback(option="put", maturity=1), 1, {"steps": 14, "sobol": (1, 128)}),
    ],
)
def test_a_long_walk_is_split_by_steps_with_no_change_of_digit(
    emulator, monkeypatch, contract, assets, settings, draws
):
    (pricer,) = pricers(contract, market(assets), connect(), **settings)
    paths = range(70)
    whole = connect().summer([pricer.job])(paths), to_host(pricer.values(paths))
    monkeypatch.setattr(budget, "LAUNCH_DRAWS", draws)
    emulator.launches.clear()
    assert np.array_equal(connect().summer([pricer.job])(paths), whole[0])
    assert emulator.launches.count(("program", 0)) > (3 if draws == 1 else 1)
    assert np.array_equal(to_host(pricer.values(paths)), whole[1])


def test_a_compile_does_not_hold_up_the_launch_of_another_kernel(emulator, monkeypatch):
    from gpu_barrier.backends.cuda import kernels

    connect(0)
    slow, quick = source.for_sobol("float32"), source.for_sobol("float64")
    is_compiling, has_launched = threading.Event(), threading.Event()

    def compiled(wanted, kernel, device):
        if wanted == slow:
            is_compiling.set()
            assert has_launched.wait(30)
        return lambda *arguments: has_launched.set(), {}

    monkeypatch.setattr(kernels, "_compiled", compiled)
    with ThreadPoolExecutor(1) as other_card:
        held = other_card.submit(kernels.launch, slow, "kernel", 32)
        assert is_compiling.wait(30)
        kernels.launch(quick, "kernel", 32)
        held.result()
