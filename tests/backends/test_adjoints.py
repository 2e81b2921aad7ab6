"""The adjoint pass gives the derivatives of the simulated values, and gives the same on every backend."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_barrier as gb
from cpu_fallback import runner
from cpu_fallback.adjoints import numbers_of, with_numbers
from fixtures.adjoint_jobs import adjoint_job
from fixtures.products import market, phoenix
from tests.backends.test_path_for_path import KIND_BY_KIND, OTHERS, SAMPLERS, WALLS
from tests.helpers import backend_for

PATHS = range(64, 192)
BUMPED = ("payoff", "passage, by side", "hit, by all")
"""The kinds that have no adjoint, and get their risks from bumped inputs."""
KINDS = {name: case for name, case in KIND_BY_KIND.items() if name not in BUMPED}
# A passage reports no value of its own. Its risks are those of the hit that it breaks down by date.
KINDS["passage"] = gb.Hit(WALLS, maturity=1), market(2)
QUICK = {"float64": ("note", "touch, Heston", "average"), "float32": ("barrier, local vol and dividends",)}
"""The kinds whose adjoints the quick run compiles, in each precision."""
SLOW = ("note, Heston", "note, local vol")
"""The kinds whose differences take seconds. Others cover their rule and their models in the quick run."""


def exhaustive_unless(is_quick):
    return () if is_quick else pytest.mark.exhaustive


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=exhaustive_unless(name not in SLOW)) for name in KINDS]
)
def test_each_derivative_matches_a_central_difference(name):
    job, adjoint = adjoint_job(*KINDS[name], precision="float64")
    (flat,) = backend_for("numpy").differentiator([job], adjoint)(PATHS)
    numbers, random = numbers_of(job), np.random.default_rng(0)

    def values(changes):
        return runner.values(with_numbers(job, changes), PATHS)[-1]

    assert flat[0] == pytest.approx(values({}).sum(), rel=1e-12)
    large = 0
    for entry, derivatives in adjoint.columns.split(job, flat).items():
        # The moves avoid kinks. A zero often sits on one, so it stays put. So do a basket's equal strikes
        # over its equal scales, so those move together.
        given = numbers[entry]
        signs = random.normal(size=() if entry.name in ("scales", "strike") else given.shape)
        if entry.name != "first_cell" and (move := np.where(np.abs(given) < 1e9, given, 0) * signs).any():
            # Subtract path by path, since the rounding of a sum over paths would swamp some derivatives.
            gaps = values({entry: given + 1e-8 * move}) - values({entry: given - 1e-8 * move})
            right = gaps.sum() / 2e-8
            assert (derivatives * move).sum() == pytest.approx(right, rel=1e-4, abs=1e-4 * job.size), entry
            large += abs(right) > 1e-2 * job.size
    assert large >= 2


def each_setting():
    for place, name in enumerate(KINDS):
        for sampler, precision in (("philox", "float64"), (list(SAMPLERS)[place % 3], "float32")):
            yield pytest.param(name, sampler, precision, marks=exhaustive_unless(name in QUICK[precision]))


@pytest.mark.parametrize("generator", OTHERS)
@pytest.mark.parametrize(("name", "sampler", "precision"), list(each_setting()))
def test_the_compiled_backends_agree_with_numpy(generator, name, sampler, precision):
    job, adjoint = adjoint_job(*KINDS[name], precision=precision, **SAMPLERS[sampler])
    other = with_numbers(
        job, {entry: 0.99 * each for entry, each in numbers_of(job).items() if entry.name == "lower"}
    )
    found, right = (
        backend_for(each).differentiator([job, other], adjoint)(PATHS) for each in (generator, "numpy")
    )
    assert found[:, 0] == pytest.approx(right[:, 0], rel=1e-4)
    # A GPU sums the derivatives in a look-up table only to 6e-8 of the contract's size, for each step of each
    # path. The CPU in float64 loses only rounding.
    floor = (1e-9 if (generator, precision) == ("numba", "float64") else 1e-4) * job.size
    for one, two in zip(found, right, strict=True):
        for (entry, ours), theirs in zip(
            adjoint.columns.split(job, one).items(), adjoint.columns.split(job, two).values(), strict=True
        ):
            within = (1e-7 if precision == "float64" else 5e-3) * np.abs(theirs).max() + floor
            assert np.abs(ours - theirs).max() <= within, entry


def test_the_digits_do_not_depend_on_the_threads():
    one, other = (
        gb.evaluate(
            phoenix(),
            market(3),
            gb.MonteCarlo(paths=20_000, backend="cpu", threads=threads),
            sensitivities=True,
        )
        for threads in (1, 3)
    )
    assert one == other


@pytest.mark.emulated
@pytest.mark.parametrize(
    "name",
    ["barrier, local vol and dividends", pytest.param("note, local vol", marks=pytest.mark.exhaustive)],
)
def test_on_a_gpu_the_derivatives_depend_on_neither_the_device_nor_the_launches(emulator, monkeypatch, name):
    from benchmarks.launch_report import traffic
    from gpu_barrier.backends.cuda import budget
    from gpu_barrier.backends.cuda.backend import CudaBackend

    job, adjoint = adjoint_job(*KINDS[name])
    derivatives = CudaBackend(0).differentiator([job, replace(job)], adjoint)
    emulator.calls.clear()
    whole = derivatives(PATHS)
    assert traffic(emulator) == (2, 1)
    assert np.array_equal(whole[0], whole[1])
    assert np.array_equal(CudaBackend(1).differentiator([job], adjoint)(PATHS)[0], whole[0])
    monkeypatch.setattr(budget, "LAUNCH_PATHS", 64)
    assert CudaBackend(0).differentiator([job], adjoint)(PATHS)[0] == pytest.approx(
        whole[0], rel=1e-14, abs=1e-12
    )


@pytest.mark.emulated
@pytest.mark.exhaustive
def test_an_adjoint_on_64_assets_and_1000_dates_keeps_to_its_memory(emulator):
    from gpu_barrier.backends.cuda.adjoints import AdjointLaunches

    job, adjoint = adjoint_job(phoenix(knock_in_dates=1000), market(64))
    derivatives = AdjointLaunches([job], adjoint)
    assert 1024 <= derivatives.most_paths <= 2**29 / derivatives.bytes_a_path


def test_a_derivative_that_is_not_finite_is_not_hidden(backend):
    job, adjoint = adjoint_job(*KINDS["average"])
    broken = with_numbers(
        job, {entry: np.nan * each for entry, each in numbers_of(job).items() if entry.name == "discount"}
    )
    assert np.isnan(backend.differentiator([broken], adjoint)(PATHS)).any()
