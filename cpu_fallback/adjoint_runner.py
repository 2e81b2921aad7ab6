"""This module runs a batch of paths forwards, keeps their states, and then runs the adjoint pass over them.

adjoint.cu does the same on a GPU.
"""

from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from cpu_fallback.adjoints import SEED, WHOLE_PATHS, AdjointProgram, Entry, Numbers, events_of
from cpu_fallback.arrays import Array
from cpu_fallback.operations import NUMPY
from cpu_fallback.philox import fill_normals
from cpu_fallback.programs import ArrayRow, Job
from cpu_fallback.runner import in_sets
from cpu_fallback.samplers import Generator, Sampler, SobolSampler

TILE_DRAWS = 2**22
MOST_PATHS = 2**13
"""The draws to aim for in a tile, which is the group of paths taken at once, and the most paths in one."""


def derivatives(jobs: Sequence[Job], adjoint: AdjointProgram, batch: range) -> Array:
    """Return each job's derivatives, summed over the batch, with shape (jobs, columns).

    The jobs must differ only in the numbers in their tables.
    """
    sums = np.zeros((len(jobs), adjoint.columns.count(jobs[0])))
    with np.errstate(all="ignore"):
        for draws, spare in tiles(jobs[0], batch, tile_size(jobs[0], TILE_DRAWS, MOST_PATHS), fill_normals):
            for job, its_sums in zip(jobs, sums, strict=True):
                _differentiate(job, adjoint, in_sets(draws, job), in_sets(spare, job), its_sums)
    return sums


def tile_size(job: Job, draws: int, most: int) -> int:
    """Return the power of two of paths that take about `draws` draws, between WHOLE_PATHS and `most`."""
    paths = draws // (job.step_count * job.assets * (job.program.draws + job.program.spare_draws))
    return 1 << min(max(paths, WHOLE_PATHS), most).bit_length() - 1


def tiles(job: Job, batch: range, size: int, generator: Generator) -> Iterator[tuple[Array, Array]]:
    """Yield the draws and the spare draws of all the time steps, for up to `size` paths at a time.

    Each tile's arrays overwrite those of the tile before.
    """
    steps, spare_width = slice(0, job.step_count), job.program.spare_draws * job.assets
    mirrors = 2 if job.antithetic else 1
    sampler = Sampler(generator, job.seed, job.precision, job.program.draws * job.assets)
    for first in batch[:: size * mirrors]:
        paths = range(first, min(first + size * mirrors, batch.stop))
        if job.sobol is not None:
            sampler = SobolSampler(generator, job.seed, job.sobol, paths)
        numbers = np.arange(paths.start, paths.stop, mirrors, dtype=np.uint64)
        draws = sampler.draws(numbers // np.uint64(mirrors), steps)
        yield draws, sampler.spare(numbers, steps, spare_width)
        # Only sums are wanted, so the antithetic paths may come afterwards and reuse these draws, negated.
        if job.antithetic:
            yield np.negative(draws, out=draws), sampler.spare(numbers + np.uint64(1), steps, spare_width)


def _differentiate(job: Job, adjoint: AdjointProgram, draws: Array, spare: Array, flat: Array) -> None:
    """Run one tile of paths forwards and then through the adjoint, and add its derivatives to `flat`."""
    first = {"path": job.first_path(), "own": job.first_own()}
    path, own = (SimpleNamespace(**state) for state in first.values())
    tape = []
    for row, is_fixing in zip(*np.divmod(events_of(job), 2), strict=True):
        places = {"path": SimpleNamespace(**vars(path)), "own": SimpleNamespace(**vars(own))}
        if is_fixing:
            tape.append(("fixing", row, places | {"row": job.date(row)}))
            job.program.fix(NUMPY, own, path, job.date(row))
        else:
            given: dict[str, Any] = {
                "draws": list(draws[row]),
                "spare": list(spare[row]),
                "row": ArrayRow(job.steps, row),
            }
            tape.append(("stepping", row, places | given))
            job.program.step(NUMPY, path, **given)
    last = len(job.fixings) - 1
    tape.append(("last", last, {"path": path, "own": own, "row": job.date(last)}))

    paths, parts = draws.shape[-1], adjoint.columns.split(job, flat)
    found = SimpleNamespace(**{SEED: np.ones(paths, job.precision)})
    for place, state in first.items():
        for name, value in state.items():
            if value.dtype != bool:
                setattr(found, f"{place}_{name}", np.zeros((*value.shape[:-1], paths), job.precision))
    for part, row, places in [*reversed(tape), ("start", 0, {})]:
        adjoint.propagate(part, NUMPY, found, _Sums(flat, parts, row), **places)


class _Sums:
    """This class implements `cpu_fallback.adjoints.Sums` on arrays, for one row of a table."""

    def __init__(self, flat: Array, parts: Numbers, row: int) -> None:
        self._flat, self._parts, self._row = flat, parts, row

    def add(self, entry: Entry | None, derivative: Array) -> None:
        total = derivative.sum(axis=-1, dtype=float)
        if entry is None:
            self._flat[0] += total
        else:
            self._parts[entry][self._row if entry.place == "row" else ...] += total

    def add_at(self, entry: Entry, place: Array, derivative: Array) -> None:
        places = np.broadcast_to(place, derivative.shape).astype(np.intp).ravel()
        np.add.at(self._parts[entry][0], places, derivative.astype(float).ravel())

    def add_products(self, entry: Entry, derivative: Array, draws: Array) -> None:
        self._parts[entry] += np.tril(derivative @ draws.T)
