"""This module checks a GPU against the CPU fallback before any result from it is trusted."""

from typing import TYPE_CHECKING

import numpy as np

from cpu_fallback import philox
from cpu_fallback.backend import CpuBackend
from cpu_fallback.jobs import Steps
from cpu_fallback.programs import Job
from gpu_barrier.contracts.note.terms import Note
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.core.errors import BackendError
from gpu_barrier.models.black_scholes import BlackScholes
from gpu_barrier.models.step import TableFormat
from gpu_barrier.programs.barriers import AtStepEnds
from gpu_barrier.programs.prices import in_units
from gpu_barrier.programs.program import job_of

if TYPE_CHECKING:
    from gpu_barrier.backends.cuda.backend import CudaBackend

SEED = 0x0123456789ABCDEF
PATHS = range(2**32 - 500, 2**32 + 501)

# The largest and the mean error allowed in the normal draws. The GPU's fast logarithm is off by up to 4e-7
# near 1, and the square root that follows it turns that into 1e-3 for a rare draw.
WORST_NORMAL, TYPICAL_NORMAL = 2e-3, 1e-5
BORDERLINE_PATHS = 3
"""The most paths that may be so near a level that the GPU and the CPU put them on different sides."""


def self_test(backend: "CudaBackend") -> None:
    """Compare the GPU's Philox words, normal draws, hit counts and sums for a note with numpy's."""
    words, normals = backend.draws(SEED, PATHS, "float32")
    numbers = np.array(PATHS, np.uint64)
    _expect(np.array_equal(words, next(philox.words(SEED, numbers, 0))), "Philox words")

    right_normals = np.empty_like(normals)
    philox.fill_normals(SEED, numbers, 0, right_normals)
    gaps = np.abs(normals - right_normals)
    _expect(gaps.max() < WORST_NORMAL and gaps.mean() < TYPICAL_NORMAL, "normals")

    ones = np.ones((7, 1), np.float32)
    steps = Steps(ones, lower=-1.5 * ones)
    moved = backend.first_hits(steps, SEED, PATHS) - CpuBackend().first_hits(steps, SEED, PATHS)
    _expect(np.abs(moved.cumsum()).max() <= BORDERLINE_PATHS, "hit counts")

    note = _snowball()
    found, right = (each.summer([note])(PATHS)[0] for each in (backend, CpuBackend()))
    # Row 0 has the sums and row 1 the squares. No path reports much more than 1.
    _expect(np.abs(found - right).max() <= BORDERLINE_PATHS, "prices")


def _snowball() -> Job:
    """Return a job that takes every branch of the kernel's loop: three calls among 15 knock-in dates."""
    model = BlackScholes(spot=100, vol=0.3, rate=0.03)
    note = Note(
        maturity=1, dates=3, coupon=0.1, call_level=103, knock_in_level=80, knock_in_dates=15, notional=1
    )
    claim = resolve(note, model).claim
    walk, rows = model.walk(claim.schedule), claim.fixing_rows
    dynamics = model.dynamics(walk, TableFormat("float32"))
    barrier = AtStepEnds(lower=in_units(walk.lower, dynamics.unit, "float32"), upper=None)
    dates = model.fixing_dates(claim.fixings, 0, dynamics.unit, "float32")
    return job_of(dynamics, [barrier], claim, dates, rows, precision="float32", seed=SEED)


def _expect(agrees: object, what: str) -> None:
    if not agrees:
        raise BackendError(
            f"The GPU failed its self-test: its {what} differ from the CPU's. Update the NVIDIA driver, "
            "undo any overclocking and reinstall the CUDA extra; until it passes, use backend cpu."
        )
