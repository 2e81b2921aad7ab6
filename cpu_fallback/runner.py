"""This module runs path programs on one batch of paths, as program.cu does on a GPU.

The time steps go in chunks that stay in the cache. Between chunks, paths that have ended make their final
reports and are dropped, once that saves time.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.paths import Paths
from cpu_fallback.philox import fill_normals
from cpu_fallback.programs import Job
from cpu_fallback.samplers import AntitheticSampler, Sampler, SobolSampler

DRAWS_A_DROP = 0.5
"""The rough cost of dropping the ended paths, in draws for every path of the batch."""


class _Column(NamedTuple):
    """This class holds what some of the paths report in one column of one job, whose index is `cell`."""

    cell: int
    number: int
    values: Array
    path_numbers: Array


def sums(jobs: Sequence[Job], batch: range) -> list[Array]:
    """Return each job's sums and sums of squares, of shape (2, columns). The jobs must share their paths."""
    totals = [np.zeros((2, job.columns)) for job in jobs]
    with np.errstate(all="ignore"):
        for column in _run(jobs, batch):
            totals[column.cell][:, column.number] += sum_and_squares(column.values, jobs[0].antithetic)
    return totals


def values(job: Job, batch: range) -> Array:
    """Return what each path reports, with shape (columns, paths)."""
    table = np.zeros((job.columns, len(batch)))
    with np.errstate(all="ignore"):
        for column in _run([job], batch):
            if len(column.values) == len(batch):
                table[column.number] = column.values
            else:
                places = (column.path_numbers - np.uint64(batch.start)).view(np.int64)
                table[column.number][places] = column.values
    return table


def sum_and_squares(values: Array, in_pairs: bool) -> tuple[float, float]:
    """Return the sum and the sum of squares of the values, or of the means of antithetic pairs."""
    if values.dtype == bool and not in_pairs:
        count = float(np.count_nonzero(values))
        return count, count
    samples = values.astype(float, copy=False)
    if in_pairs:
        samples = (samples[0::2] + samples[1::2]) / 2
    return np.einsum("p->", samples), np.einsum("p,p->", samples, samples)


def _run(jobs: Sequence[Job], batch: range) -> Iterator[_Column]:
    job, paths = jobs[0], Paths.at_start(jobs, batch)
    sampler, fixings = _sampler(job, batch), job.fixings.tolist()
    step = date = 0
    wasted = 0.0
    while step < job.step_count:
        chunk = sampler.chunk(step, job.step_count, len(paths.numbers))
        draws = in_sets(sampler.draws(paths.numbers, chunk), job)
        spare = in_sets(sampler.spare(paths.numbers, chunk, job.program.spare_draws * job.assets), job)
        while step < chunk.stop:
            stop = min(fixings[date] + 1, chunk.stop)
            stretch = slice(step - chunk.start, stop - chunk.start)
            paths.step(step, draws[stretch], spare[stretch])
            step = stop
            while date < len(fixings) and fixings[date] < step:
                yield from _reports(paths, date)
                date += 1
        if step == job.step_count:
            break

        # Ended paths are dropped once the draws wasted on them have cost as much as dropping them would.
        going = _going(paths, job)
        ended_share = 1 - np.count_nonzero(going) / len(going)
        if ended_share == 1:
            break
        wasted += ended_share * min(len(draws), job.step_count - step) * sampler.width
        if ended_share and wasted > DRAWS_A_DROP:
            yield from _reports(paths.take(np.flatnonzero(~going)), None)
            paths, wasted = paths.take(np.flatnonzero(going)), 0.0
    yield from _reports(paths, None)


def _reports(paths: Paths, date: int | None) -> Iterator[_Column]:
    """Yield every job's reports on a fixing date, or its final reports if `date` is None."""
    for cell, job in enumerate(paths.jobs):
        columns = paths.finish(cell) if date is None else paths.fix(cell, date)
        first = job.widths[0] * (len(job.fixings) if date is None else date)
        for number, column in enumerate(columns, first):
            yield _Column(cell, number, column, paths.numbers)


def _going(paths: Paths, job: Job) -> Array:
    """Flag the paths that go on. An antithetic pair goes on until both of its paths have ended."""
    going = paths.going()
    return (going[0::2] | going[1::2]).repeat(2) if job.antithetic else going


def _sampler(job: Job, batch: range) -> Sampler:
    if job.sobol is not None:
        return SobolSampler(fill_normals, job.seed, job.sobol, batch)
    kind = AntitheticSampler if job.antithetic else Sampler
    return kind(fill_normals, job.seed, job.precision, job.program.draws * job.assets)


def in_sets(draws: Array, job: Job) -> Array:
    """Reshape draws to (steps, sets, assets, paths), where a set has one draw for each asset."""
    steps, width, paths = draws.shape
    return draws.reshape(steps, width // job.assets, job.assets, paths)
