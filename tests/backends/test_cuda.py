"""What is particular to the CUDA backend: NVIDIA's own stream, the launches, and every way to fail."""

import ctypes
import sys

import numpy as np
import pytest

import gpu_barrier as gb
from cpu_fallback import philox
from cpu_fallback.jobs import Steps
from gpu_barrier.backends.cuda import connect as connecting, source
from gpu_barrier.backends.cuda.connect import connect
from scripts import launch_report
from tests.helpers import answer, run

HIT = "hit --spot 100 --vol 31% --lower 90 --maturity 1M --dates 21 --method mc --paths 1001"
STEPS = Steps(np.ones((5, 1), np.float32), -np.ones((5, 1), np.float32))


@pytest.fixture
def afresh():
    """Forget the connection and the compiled kernels, before the test and after it."""
    from gpu_barrier.backends.cuda import kernels

    def forget():
        connecting._connect.cache_clear()
        kernels._compile.cache_clear()

    forget()
    yield
    forget()


@pytest.mark.emulated
def test_the_words_are_those_of_nvidias_host_generator():
    """Its block j is subsequence j % 65536 at counter j // 65536."""
    from cuda.pathfinder import load_nvidia_dynamic_lib

    curand, generator = ctypes.CDLL(load_nvidia_dynamic_lib("curand").abs_path), ctypes.c_void_p()
    seed, theirs = 0xFEDCBA9876543210, np.empty((2, 65536, 4), np.uint32)
    assert curand.curandCreateGeneratorHost(ctypes.byref(generator), 161) == 0
    assert curand.curandSetPseudoRandomGeneratorSeed(generator, ctypes.c_uint64(seed)) == 0
    assert (
        curand.curandGenerate(generator, ctypes.c_void_p(theirs.ctypes.data), ctypes.c_size_t(theirs.size))
        == 0
    )
    for block, ours in zip(theirs, philox.words(seed, np.arange(65536, dtype=np.uint64), 0), strict=False):
        assert np.array_equal(block, ours.T)


@pytest.mark.cuda
def test_the_normals_are_those_of_curand_init_and_curand_normal4():
    import cupy

    code = """#include <curand_kernel.h>
    extern "C" __global__ void plain(unsigned long long seed, unsigned long long first, float4* out) {
      curandStatePhilox4_32_10_t state;
      curand_init(seed, first + threadIdx.x, 0, &state);
      out[threadIdx.x] = curand_normal4(&state);
    }"""
    theirs, paths = cupy.empty((256, 4), np.float32), range(2**32 - 128, 2**32 + 128)
    cupy.RawKernel(code, "plain", source.compiler_options())(
        (1,), (256,), (np.uint64(2**40 + 1), np.uint64(paths[0]), theirs)
    )
    assert np.abs(connect().draws(2**40 + 1, paths, "float32")[1] - theirs.get().T).mean() < 1e-5


@pytest.mark.cuda
def test_auto_takes_the_gpu_and_doctor_says_so():
    assert answer(HIT)["backend"] == "cuda"
    report = answer("doctor")
    assert report["auto"] == "cuda"
    assert report["backends"][0]["speed"] > 0


@pytest.mark.cuda
def test_compare_shows_both_backends():
    rows = [row for row in answer(f"{HIT} --dates 3 --compare")["comparison"] if row["method"] == "mc"]
    assert [row["backend"] for row in rows] == ["cuda", "cpu"]
    assert rows[0]["value"] == pytest.approx(rows[1]["value"], abs=2 / 1001)


@pytest.mark.cuda
def test_a_thread_walks_several_paths_when_the_grid_is_full(monkeypatch):
    from gpu_barrier.backends.cuda import kernels

    whole = connect().first_hits(STEPS, 1, range(1001))
    monkeypatch.setattr(kernels, "MOST_BLOCKS", 2)
    assert np.array_equal(connect().first_hits(STEPS, 1, range(1001)), whole)


@pytest.mark.cuda
def test_totals_have_64_bits():
    import cupy

    from gpu_barrier.backends.cuda import kernels, tables

    variant, inputs = tables.for_first_hits(STEPS)
    inputs = {name: connect().to_device(value) for name, value in inputs.items()}
    hits = cupy.asarray(np.full(8, 2**32 - 1, np.uint64))
    kernels.launch(variant, 1, range(1001), **inputs, hits=hits)
    assert (hits.get()[:5] - (2**32 - 1)).tolist() == connect().first_hits(STEPS, 1, range(1001)).tolist()


@pytest.mark.cuda
@pytest.mark.parametrize(
    "change",
    [
        lambda cupy: {"groups": 2.0},
        lambda cupy: {"deviation": cupy.empty((8, 1), np.float64)},
        lambda cupy: {"deviation": cupy.empty((16, 1), np.float32)[::2]},
        lambda cupy: {"deviation": np.ones((8, 1), np.float32)},
        lambda cupy: {"surplus": 1},
    ],
)
def test_wrong_arguments_never_reach_a_kernel(change):
    import cupy

    from gpu_barrier.backends.cuda import kernels, tables

    variant, inputs = tables.for_first_hits(STEPS)
    inputs = {name: connect().to_device(value) for name, value in inputs.items()}
    with pytest.raises(TypeError, match=next(iter(change(cupy)))):
        kernels.launch(variant, 1, range(32), **inputs | change(cupy), hits=cupy.zeros(8, np.uint64))


@pytest.mark.emulated
def test_a_long_job_is_cut_into_launches_and_uploads_its_tables_once(emulator, monkeypatch):
    from gpu_barrier.backends.cuda import backend

    whole = answer(f"{HIT} --backend cuda")
    monkeypatch.setattr(backend, "LAUNCH_DRAWS", 21 * 129)
    emulator.launches.clear()
    emulator.calls.clear()
    assert answer(f"{HIT} --backend cuda") == whole
    assert emulator.launches == [("first_hits", 0)] * 8
    assert emulator.calls["memcpy"] + emulator.calls["memcpyAsync"] == 2 + 8


@pytest.mark.emulated
def test_the_second_device_gives_the_same_counts(emulator):
    assert np.array_equal(
        connect(1).first_hits(STEPS, 1, range(999)), connect(0).first_hits(STEPS, 1, range(999))
    )
    assert ("first_hits", 1) in emulator.launches


def no_cupy(monkeypatch, emulator):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(connecting, "suitable_extra", lambda: "cuda12")


def old_driver(monkeypatch, emulator):
    monkeypatch.setattr("cupy.cuda.runtime.driverGetVersion", lambda: 11080)


def no_headers(monkeypatch, emulator):
    monkeypatch.setattr("cuda.pathfinder.find_nvidia_header_directory", lambda name: None)


def no_compiler(monkeypatch, emulator):
    from cuda.pathfinder import DynamicLibNotFoundError

    def fail(*_):
        raise DynamicLibNotFoundError('Failure finding "libnvrtc.so"')

    monkeypatch.setattr("cupy.RawKernel", fail)


def rewritten(old, new):
    def spoil(monkeypatch, emulator):
        read = source._read
        monkeypatch.setattr(source, "_read", lambda part: read(part).replace(old, new))

    return spoil


def no_memory(monkeypatch, emulator):
    monkeypatch.setattr(emulator, "free_bytes", 100)


@pytest.mark.emulated
@pytest.mark.usefixtures("afresh")
@pytest.mark.parametrize(
    ("spoil", "cause", "cure"),
    [
        (no_cupy, "CuPy is not installed", "pip install '.[cuda12]'"),
        (old_driver, "supports CUDA 11.8", "Update the driver"),
        (no_headers, "headers were not found", "cuda13 extra"),
        (no_compiler, "libnvrtc", "pip install"),
        (rewritten("curand_Philox4x32_10(", "absent("), "did not compile", "fresh environment"),
        (rewritten("path, path >> 32", "path, 0"), "self-test: its Philox words", "backend cpu"),
        (rewritten("__sinf", "__cosf"), "self-test: its normals", "backend cpu"),
        (rewritten("survived += alive", "survived += 0"), "self-test: its hit counts", "backend cpu"),
        (no_memory, "out of memory", "Close other programs"),
    ],
)
def test_each_failure_has_its_cure_and_only_auto_falls_back(monkeypatch, emulator, spoil, cause, cure):
    spoil(monkeypatch, emulator)
    refused, fallen, doctor = run(f"{HIT} --backend cuda"), run(f"{HIT} --format json"), answer("doctor")
    assert (refused.status, refused.out) == (1, "")
    assert fallen.json["backend"] == doctor["auto"] == "cpu"
    assert fallen.err.startswith("Warning: Simulating on the CPU")
    for message in (refused.err, fallen.err, doctor["backends"][0]["detail"]):
        assert cause in message
        assert cure in message


@pytest.mark.emulated
@pytest.mark.usefixtures("afresh")
@pytest.mark.parametrize(
    ("call", "cause"), [("driverGetVersion", "No NVIDIA driver"), ("getDeviceCount", "sees no GPU")]
)
def test_with_no_gpu_auto_is_silent(monkeypatch, call, cause):
    monkeypatch.setattr(f"cupy.cuda.runtime.{call}", lambda: 0)
    fallen = run(f"{HIT} --format json")
    assert (fallen.json["backend"], fallen.err) == ("cpu", "")
    assert cause in run(f"{HIT} --backend cuda").err


@pytest.mark.emulated
def test_running_out_of_memory_in_a_payoff_has_its_cure(monkeypatch, emulator):
    connect()
    monkeypatch.setattr(emulator, "free_bytes", 5000)  # Room for float32 records, but not float64 prices.
    option = gb.BarrierOption(
        gb.Barrier(lower=90, dates=4), knock="out", option="call", strike=100, maturity=1
    )
    with pytest.raises(gb.BackendError, match="out of memory"):
        gb.evaluate(option, gb.BlackScholes(spot=100, vol=0.3), gb.MonteCarlo(paths=1000, backend="cuda"))


@pytest.mark.emulated
@pytest.mark.parametrize(("job", "launches"), [("hit", 1), ("continuous hit", 10), ("knock-out call", 20)])
def test_a_batch_takes_few_launches_and_one_transfer(emulator, job, launches):
    found = launch_report.counts(emulator, job)
    assert 1 <= found[0] <= launches
    assert found[1] == 1


@pytest.mark.emulated
def test_the_gpu_section_of_the_benchmark_runs(monkeypatch):
    """CuPy's own generator is compiled ahead of time, which the emulator cannot run, so numpy stands in
    for it."""
    from scripts.benchmarks import call, gpu

    plain = call.stored_normals
    monkeypatch.setattr(call, "stored_normals", lambda _, *sizes: plain(np, *sizes))
    assert [line.ratio > 0 for line in gpu.simulation(2**10)] == [True, True]
