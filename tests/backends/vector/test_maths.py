"""The polynomials of the vector code match numpy's functions, out to the ends of their ranges."""

import numpy as np
import pytest

from gpu_barrier.backends.vector import maths, printer
from gpu_barrier.backends.vector.compiler import Module
from gpu_barrier.backends.vector.instructions import LANES
from gpu_barrier.programs.trace import Trace


def compiled(function, *arrays):
    """Trace and compile `function`, and return its results on the arrays, with a row for each result.

    The arrays go in as rows of the place called `mask`, and the results come back as rows of `out`.
    """
    xp, count = Trace(), len(arrays[0]) + -len(arrays[0]) % LANES
    results = function(xp, *(xp.read("mask", line, array.dtype) for line, array in enumerate(arrays)))
    for line, result in enumerate(results):
        xp.write("out", line, result, per_asset=False)
    given, out = (
        np.array([np.resize(each, count) for each in arrays]),
        np.empty((len(results), count), results[0].dtype),
    )
    module = Module(printer.library(xp.code()) + printer.function("f", xp.code(), 1, {}, {}))
    addresses = {"mask": given.ctypes.data, "out": out.ctypes.data}
    module.function("f", 3 + len(printer.PLACES))(
        count, 1, count, *(addresses.get(place, 0) for place in printer.PLACES)
    )
    return out[:, : len(arrays[0])]


@pytest.mark.parametrize(("precision", "largest"), [("float32", 87), ("float64", 708)])
def test_exp_and_log(precision, largest):
    within = 3 * float(np.finfo(precision).eps)
    x = np.concatenate([np.linspace(-largest, largest, 20_001), np.linspace(-1, 1, 2001)]).astype(precision)
    y = np.exp(x)
    (exp,), (log,) = compiled(lambda xp, x: [xp.exp(x)], x), compiled(lambda xp, y: [xp.log(y)], y)
    np.testing.assert_allclose(exp, np.exp(x.astype(float)), rtol=within, equal_nan=False)
    np.testing.assert_allclose(log, np.log(y.astype(float)), rtol=within, equal_nan=False)


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_exp_and_log_of_infinities_and_nan_match_numpy(precision):
    x = np.array([-np.inf, -1e4, 0, 1e4, np.inf, np.nan], precision)
    exp, log = compiled(lambda xp, x: [xp.exp(x), xp.log(x)], x)
    with np.errstate(all="ignore"):
        assert exp == pytest.approx(np.exp(x), nan_ok=True, abs=0)
        assert log == pytest.approx(np.log(x), nan_ok=True)


def test_box_and_muller_at_the_ends_of_their_ranges():
    firsts, seconds = (
        [0, 1, 2**31, 2**32 - 200, 2**32 - 1],
        [0, 2**29 - 1, 2**29, 2**30, 3 * 2**30 + 2**29, 2**32 - 1],
    )
    first, second = (each.ravel().astype(np.uint32) for each in np.meshgrid(firsts, seconds))
    uniform = (first.astype(np.float32) * np.float32(2.0**-32) + np.float32(2.0**-33)).astype(float)
    radius, angle = np.sqrt(-2 * np.log(uniform)), 2 * np.pi * (second + 0.5) / 2**32
    found = compiled(maths._box_muller32, first, second)
    assert found == pytest.approx(np.array([radius * np.sin(angle), radius * np.cos(angle)]), abs=4e-6)
