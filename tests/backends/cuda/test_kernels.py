"""These tests cover what only the CUDA backend has: NVIDIA's random stream, and the hand-written kernels."""

import ctypes

import numpy as np
import pytest

from cpu_fallback import philox
from cpu_fallback.jobs import Steps
from gpu_barrier.backends.cuda import budget, source
from gpu_barrier.backends.cuda.connect import connect
from tests.helpers import answer

HIT = "hit --spot 100 --vol 31% --lower 90 --maturity 1M --dates 21 --method mc --paths 1001"
STEPS = Steps(np.ones((5, 1), np.float32), -np.ones((5, 1), np.float32))


@pytest.mark.emulated
def test_the_words_are_those_of_nvidias_host_generator():
    """Block j of the host generator's output is subsequence j % 65536 at counter j // 65536."""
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
def test_the_doubles_are_those_of_curand_normal2_double():
    import cupy

    code = """#include <curand_kernel.h>
    extern "C" __global__ void plain(double2* out) {
      curandStatePhilox4_32_10_t state;
      curand_init(7, threadIdx.x, 0, &state);
      for (int half = 0; half < 2; ++half) out[2 * threadIdx.x + half] = curand_normal2_double(&state);
    }"""
    theirs = cupy.empty((256, 4))
    cupy.RawKernel(code, "plain", source.compiler_options())((1,), (256,), (theirs,))
    assert np.abs(connect().draws(7, range(256), "float64")[1] - theirs.get().T).max() < 1e-14


@pytest.mark.cuda
@pytest.mark.parametrize("tests_a_price", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
def test_auto_takes_the_gpu_and_doctor_says_so(monkeypatch, tests_a_price):
    if not tests_a_price:  # The emulator takes half a minute over that price's Greeks.
        monkeypatch.setattr("gpu_barrier.answers.doctor._test_a_price", lambda backend: None)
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
    from gpu_barrier.backends.cuda import backend

    whole = connect().first_hits(STEPS, 1, range(1001))
    monkeypatch.setattr(backend, "MOST_HIT_THREADS", 256)
    assert np.array_equal(connect().first_hits(STEPS, 1, range(1001)), whole)


@pytest.mark.cuda
def test_hit_counts_do_not_overflow_32_bits():
    import cupy

    from gpu_barrier.backends.cuda import backend, hit_tables
    from gpu_barrier.backends.cuda.kernels import upload

    walk, inputs = hit_tables.for_first_hits(STEPS)
    inputs = {name: upload(value) for name, value in inputs.items()}
    hits = cupy.asarray(np.full(8, 2**32 - 1, np.uint64))
    backend.count(walk, 1, range(1001), **inputs, hits=hits)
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

    from gpu_barrier.backends.cuda import backend, hit_tables
    from gpu_barrier.backends.cuda.kernels import upload

    walk, inputs = hit_tables.for_first_hits(STEPS)
    inputs = {name: upload(value) for name, value in inputs.items()}
    with pytest.raises(TypeError, match=next(iter(change(cupy)))):
        backend.count(walk, 1, range(32), **inputs | change(cupy), hits=cupy.zeros(8, np.uint64))


@pytest.mark.emulated
def test_a_long_job_is_cut_into_launches_and_uploads_its_tables_once(emulator, monkeypatch):
    whole = answer(f"{HIT} --backend cuda")
    monkeypatch.setattr(budget, "LAUNCH_PATHS", 128)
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


@pytest.mark.emulated
def test_the_gpu_section_of_the_benchmark_runs(monkeypatch):
    """numpy stands in for CuPy's generator, which is precompiled and so cannot run on the emulator."""
    from benchmarks import call, gpu

    plain = call.stored_normals
    monkeypatch.setattr(call, "stored_normals", lambda _, *sizes: plain(np, *sizes))
    assert [line.ratio > 0 for line in gpu.simulation(2**10)] == [True, True]
