"""Walks a batch of paths forwards, keeping their states, and then backwards, as adjoint.cu does on a GPU."""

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


def slopes(jobs: Sequence[Job], backward: AdjointProgram, batch: range) -> Array:
    """For jobs that differ only in their numbers. Shape (jobs, columns)."""
    sums = np.zeros((len(jobs), backward.columns.count(jobs[0])))
    with np.errstate(all="ignore"):
        for draws, spare in tiles(jobs[0], batch, tile_size(jobs[0], TILE_DRAWS, MOST_PATHS), fill_normals):
            for job, its_sums in zip(jobs, sums, strict=True):
                _walk(job, backward, in_sets(draws, job), in_sets(spare, job), its_sums)
    return sums


def tile_size(job: Job, draws: int, most: int) -> int:
    """A power of two: the paths that take about so many draws."""
    paths = draws // (job.step_count * job.assets * (job.program.draws + job.program.spare_draws))
    return 1 << min(max(paths, WHOLE_PATHS), most).bit_length() - 1


def tiles(job: Job, batch: range, size: int, generator: Generator) -> Iterator[tuple[Array, Array]]:
    """The draws and the spare ones of all the steps, for some paths at a time. Each overwrites those
    before."""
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
        if (
            job.antithetic
        ):  # Only sums are wanted, so the mirror images may come after, and need no draws of their own.
            yield np.negative(draws, out=draws), sampler.spare(numbers + np.uint64(1), steps, spare_width)


def _walk(job: Job, backward: AdjointProgram, draws: Array, spare: Array, flat: Array) -> None:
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

    paths, parts = draws.shape[-1], backward.columns.split(job, flat)
    found = SimpleNamespace(**{SEED: np.ones(paths, job.precision)})
    for place, state in first.items():
        for name, value in state.items():
            if value.dtype != bool:
                setattr(found, f"{place}_{name}", np.zeros((*value.shape[:-1], paths), job.precision))
    for part, row, places in [*reversed(tape), ("start", 0, {})]:
        backward.back(part, NUMPY, found, _Sums(flat, parts, row), **places)


class _Sums:
    def __init__(self, flat: Array, parts: Numbers, row: int) -> None:
        self._flat, self._parts, self._row = flat, parts, row

    def add(self, entry: Entry | None, slope: Array) -> None:
        total = slope.sum(axis=-1, dtype=float)
        if entry is None:
            self._flat[0] += total
        else:
            self._parts[entry][self._row if entry.place == "row" else ...] += total

    def add_at(self, entry: Entry, place: Array, slope: Array) -> None:
        places = np.broadcast_to(place, slope.shape).astype(np.intp).ravel()
        np.add.at(self._parts[entry][0], places, slope.astype(float).ravel())

    def add_products(self, entry: Entry, slope: Array, draws: Array) -> None:
        self._parts[entry] += np.tril(slope @ draws.T)
