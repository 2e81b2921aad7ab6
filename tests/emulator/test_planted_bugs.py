"""The emulator is evidence only if it catches the bugs that hardware would hide."""

import numpy as np
import pytest

from tests.emulator.memory import FaultError

pytestmark = pytest.mark.emulated

REVERSE = """
extern "C" __global__ void reverse(const float* in, float* out, unsigned count, float scale) {
  __shared__ float tile[64];
  float own[4];
  const unsigned i = threadIdx.x;
  for (unsigned k = 0; k < count / 16; ++k) own[k] = in[k];
  tile[i] = in[i];
  __syncthreads();
  out[i] = scale * tile[63 - i] + own[i % 4];
}"""


def reverse(old="", new="", arguments=lambda right: right):
    import cupy

    source, out = cupy.asarray(np.arange(64, dtype=np.float32)), cupy.empty(64, np.float32)
    kernel = cupy.RawKernel(REVERSE.replace(old, new), "reverse")
    kernel((1,), (64,), arguments((source, out, np.uint32(64), np.float32(2))))
    return out.get()


def test_a_correct_kernel_runs():
    assert reverse().tolist() == [2 * (63 - i) + i % 4 for i in range(64)]


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("__syncthreads();", "", "race"),
        ("__syncthreads();", "if (i < count / 2) __syncthreads();", "race|divergent"),
        ("__syncthreads();", "if (i == 9) return; __syncthreads();", "divergent barrier"),
        ("own[i % 4];", "own[i % 4]; tile[i] = 0; __syncthreads(); out[i] += tile[0];", "race"),
        ("tile[i] = in[i];", "if (i) tile[i] = in[i];", "uninitialised shared read"),
        ("count / 16", "count / 32", "uninitialised local read"),
        ("tile[63 - i]", "tile[64 - i]", "shared access out of bounds"),
        ("out[i] =", "out[i + 1] =", "global access out of bounds"),
        ("= in[i];", "= *(const float*)((const char*)in + i);", "misaligned"),
    ],
)
def test_a_planted_bug_is_caught(old, new, fault):
    with pytest.raises(FaultError, match=fault):
        reverse(old, new)


@pytest.mark.parametrize(
    "arguments", [lambda right: right[:3], lambda right: (*right, right[3]), lambda right: (*right[:3], 2.0)]
)
def test_a_wrong_count_or_size_of_arguments_is_caught(arguments):
    with pytest.raises(FaultError, match="arguments of sizes"):
        reverse(arguments=arguments)


def test_memory_on_another_device_is_out_of_bounds():
    import cupy

    with cupy.cuda.Device(1):
        elsewhere = cupy.empty(64, np.float32)
    with pytest.raises(FaultError, match="out of bounds"):
        reverse(arguments=lambda right: (np.uint64(elsewhere.data.ptr), *right[1:]))


def test_an_unknown_instruction_is_never_ignored():
    with pytest.raises(NotImplementedError, match="match"):
        reverse("= in[i];", "= __match_any_sync(~0u, in[i]);")


MEET = """
extern "C" __global__ void meet(unsigned* out, unsigned zero) {
  const unsigned i = threadIdx.x;
  unsigned own = i;
  for (unsigned turn = 0; turn < i % 3 + zero; ++turn) own += out[448] * zero;  // The lanes diverge.
  out[i] = __shfl_down_sync(~0u, own, 3);
  out[64 + i] = __shfl_xor_sync(~0u, own, 1);
  out[128 + i] = __shfl_sync(~0u, own, 5);
  out[192 + i] = __ballot_sync(~0u, own % 32 < own / 32 + 2);
  out[256 + i] = __any_sync(~0u, own == 40);
  out[320 + i] = __all_sync(~0u, own != 40);
}"""


def meet(old="", new=""):
    import cupy

    out = cupy.zeros((8, 64), np.uint32)
    cupy.RawKernel(MEET.replace(old, new), "meet")((1,), (64,), (out, np.uint32(0)))
    return out.get()[:6].tolist()


def test_shuffles_and_votes_follow_nvidias_manual():
    assert meet() == [
        [i + 3 if i % 32 < 29 else i for i in range(64)],
        [i ^ 1 for i in range(64)],
        [5] * 32 + [37] * 32,
        [0b11] * 32 + [0b111] * 32,
        [0] * 32 + [1] * 32,
        [1] * 32 + [0] * 32,
    ]


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("unsigned own = i;", "if (i == 9) return; unsigned own = i;", "divergent warp"),
        ("out[i] =", "if (i % 32 < 16) out[i] =", "divergent warp"),
        ("out[256 + i] =", "if (i != 33) out[256 + i] =", "divergent warp"),
        ("__ballot_sync(~0u", "__ballot_sync(0xffff", "leaves lanes out"),
    ],
)
def test_a_planted_bug_in_a_warp_is_caught(old, new, fault):
    with pytest.raises(FaultError, match=fault):
        meet(old, new)


def test_cupys_own_kernels_give_numpys_results():
    import cupy

    values = np.linspace(0.01, 30, 3 * 777).reshape(3, 777)
    assert cupy.exp(cupy.asarray(values)).get() == pytest.approx(np.exp(values), rel=1e-14)
    assert cupy.log(cupy.asarray(values)).sum(axis=1).get() == pytest.approx(
        np.log(values).sum(axis=1), rel=1e-14
    )
