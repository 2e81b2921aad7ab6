"""The CPU backend gives the same digits on any count of threads, needs no extras, and keeps to its memory."""

import json

import pytest

import gpu_barrier as gb
from tests.helpers import answer, python

MODEL = gb.BlackScholes(spot=100, vol=0.3, rate=0.05)
HIT = "hit --spot 100 --vol 31% --lower 90 --maturity 1M --dates 21 --terminal 95 --method mc --paths 200001"


@pytest.mark.parametrize(
    "contract",
    [
        gb.Passage(gb.Barrier(lower=90, dates=13), maturity=1),
        gb.Hit(gb.Barrier(lower=80, upper=130), maturity=1),
        gb.BarrierOption(
            gb.Barrier(lower=90, dates=13), knock="out", option="call", strike=100, rebate=1, maturity=1
        ),
    ],
)
@pytest.mark.parametrize("size", [{"paths": 300_001}, {"tolerance": 0.04, "paths": 10**6}])
def test_the_digits_do_not_depend_on_the_threads(contract, size):
    one, two, many = (
        gb.evaluate(contract, MODEL, gb.MonteCarlo(backend="cpu", threads=count, **size))
        for count in (1, 2, 7)
    )
    assert one == two == many


def test_it_works_without_numba_and_without_cupy():
    code = "import sys; sys.modules.update(numba=None, cupy=None); from gpu_barrier.cli import main; main()"
    plain, compiled = (
        json.loads(python(code, *HIT.split(), "--format", "json")),
        answer(f"{HIT} --backend cpu"),
    )
    assert (plain["backend"], plain["generator"], compiled["generator"]) == ("cpu", "numpy", "numba")
    assert plain["value"] == pytest.approx(compiled["value"], abs=3 / 200_001)


def test_memory_does_not_grow_with_the_paths():
    code = """if True:
        import resource, gpu_barrier as gb
        for paths in 1e6, 1e8:
            hit = gb.Hit(gb.Barrier(lower=90, dates=1), maturity=1)
            method = gb.MonteCarlo(paths=paths, backend="cpu", threads=2)
            gb.evaluate(hit, gb.BlackScholes(spot=100, vol=0.3), method)
            print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    """
    # A process inherits its parent's peak, and pytest's would hide any growth. So a small process starts it.
    starter = "import subprocess, sys; subprocess.run([sys.executable, '-c', sys.argv[1]], check=True)"
    few, many = map(int, python(starter, code).split())
    assert many < 1.03 * few
