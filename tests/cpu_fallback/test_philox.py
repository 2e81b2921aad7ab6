"""The CPU's Philox generator gives the known answers of cuRAND and Random123."""

import numpy as np
import pytest

from cpu_fallback import philox
from gpu_barrier.backends.vector import backend as vector

# Each row has a seed, a subsequence and an offset, then the four words there, and the normals that
# curand_normal4 makes of them. The first row's words are also Random123's answer for a zero counter and key.
KNOWN = [
    (0, 0, 0, "6627e8d5 e169c58d bc57ac4c 9b00dbd8", [-0.9246624, 0.9911377, -0.4820688, -0.6176089]),
    (42, 1, 0, "02933769 2051e913 3b68b038 b62c409c", [2.1613739, 2.1276908, -1.6597531, -0.4082708]),
    (42, 0, 4, "fcdb2127 53ba6cfd 838f5a6e 744e06fb", [0.1391376, -0.0731815, 0.3266829, -1.1066651]),
]
generators = pytest.mark.parametrize(
    "fill", [philox.fill_normals, vector.fill_normals], ids=["numpy", "numba"]
)


def draws(fill, seed, paths, block, count, precision):
    out = np.empty((count, len(paths)), precision)
    fill(seed, np.array(paths, np.uint64), block, out)
    return out


@generators
@pytest.mark.parametrize(("seed", "path", "offset", "words", "normals"), KNOWN)
def test_known_answers(fill, seed, path, offset, words, normals):
    block = next(philox.words(seed, np.array([path], np.uint64), offset // 4))
    assert " ".join(f"{word:08x}" for word in block[:, 0]) == words
    assert draws(fill, seed, [path], offset // 4, 4, "float32")[:, 0] == pytest.approx(normals, abs=1e-6)


def test_every_bit_of_key_and_counter_is_used():
    """This is Random123's known answer for a key and a counter made of the digits of pi."""
    block = next(
        philox.words(0x299F31D0A4093822, np.array([0x0370734413198A2E], np.uint64), 0x85A308D3243F6A88)
    )
    assert block[:, 0].tolist() == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


@generators
def test_known_doubles(fill):
    assert draws(fill, 0, [0], 0, 2, "float64")[:, 0] == pytest.approx(
        [-0.31039573600037634, -0.39766713631503542], abs=1e-15
    )


@pytest.mark.parametrize(("precision", "within"), [("float32", 4e-6), ("float64", 1e-14)])
def test_the_polynomials_match_the_library_functions(precision, within):
    arguments = 2**64 - 3, range(2**32 - 50_000, 2**32 + 50_001), 2**32 - 1, 8, precision
    assert (
        np.abs(draws(vector.fill_normals, *arguments) - draws(philox.fill_normals, *arguments)).max() < within
    )
