"""This module runs jobs on a GPU. Jobs of one shape are stacked as cells, and share their launches."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import cupy
import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import GROUP, Sobol
from cpu_fallback.programs import Job
from gpu_barrier.backends.cuda import budget
from gpu_barrier.backends.cuda.kernels import MOST_ROWS, launch, upload
from gpu_barrier.backends.cuda.source import WARP, Source, for_program, for_sobol, saved_dtype
from gpu_barrier.backends.cuda.sums import DeviceSums
from gpu_barrier.programs.code import Code, code_of


def by_shape(jobs: Sequence[Job]) -> list["Cells"]:
    """Group the jobs that can share launches: those with the same kernel, fixings and Sobol points."""
    shapes: dict[Hashable, tuple[Source, list[Job]]] = {}
    for job in jobs:
        source = for_program(job, code_of(job))
        shapes.setdefault((source, job.fixings.tobytes(), job.sobol), (source, []))[1].append(job)
    return [Cells(source, alike) for source, alike in shapes.values()]


class DeviceTables:
    """This class uploads the tables of jobs of one shape to the current device, and keeps them there."""

    def __init__(self, jobs: Sequence[Job], code: Code) -> None:
        self._first, tables = jobs[0], [_tables(job, code) for job in jobs]
        self._tables = {
            name: upload(np.stack([each[name] for each in tables])).reshape(len(jobs), -1)
            for name in tables[0]
        }
        self._sobol = None if self._first.sobol is None else _sobol_tables(self._first.sobol)

    def arguments(self, cells: slice, paths: range) -> dict[str, Any]:
        """Return the arguments that every kernel of a path program takes."""
        return {name: table[cells] for name, table in self._tables.items()} | {
            "first_path": paths.start,
            "paths": len(paths),
            "steps": self._first.step_count,
            "dates": len(self._first.fixings),
            "stored": self._stored_draws(paths),
        }

    def _stored_draws(self, paths: range) -> Any:
        """Generate the batch's Sobol draws on the device, or return None if the jobs use none."""
        if self._sobol is None:
            return None
        steps, precision = self._sobol["steps"], self._first.precision
        # The last group of steps may be short, and is read whole.
        stored = cupy.empty(((steps + -steps % GROUP) * self._sobol["width"], len(paths)), precision)
        arguments = {"first_path": paths.start, "paths": len(paths), "stored": stored}
        launch(for_sobol(precision), "sobol", len(paths), **arguments, **self._sobol)
        return stored


class Cells:
    """This class launches program.cu for jobs of one shape, with a row of blocks for each job."""

    def __init__(self, source: Source, jobs: Sequence[Job]) -> None:
        assert source.code is not None
        self.jobs, self._source, self._first = jobs, source, jobs[0]
        self._saved_bytes, self._tables = saved_dtype(source.code).itemsize, DeviceTables(jobs, source.code)
        self._fixings = upload(self._first.fixings.astype(np.uint32))

    def queue_sums(self, paths: range) -> Iterator[DeviceSums]:
        """Queue the launches for all the cells in turn, and yield their sums without waiting for the GPU."""
        at_once = min(max(budget.most_threads(self._first) // _whole_warps(paths), 1), MOST_ROWS)
        for first in range(0, len(self.jobs), at_once):
            cells = slice(first, first + at_once)
            sums = DeviceSums(self._source, len(self.jobs[cells]), len(paths), self._first.columns)
            for walk, columns in self._launches(cells, paths):
                partials = sums.partials(len(columns)) if columns else None
                walk(partials=partials, each_path=None)
                if columns:
                    sums.add(partials, columns)
            yield sums

    def values(self, paths: range) -> Any:
        """Return what each path of the first cell reports, with shape (columns, paths)."""
        values = cupy.empty((self._first.columns, len(paths)))
        for walk, _ in self._launches(slice(1), paths):
            walk(partials=None, each_path=values)
        return values

    def _launches(self, cells: slice, paths: range) -> Iterator[tuple[Callable[..., None], range]]:
        """Yield a launcher for each stretch of time steps, with the columns that it fills.

        The launcher takes the kernel's output arrays as its arguments.
        """
        job, count = self._first, len(self.jobs[cells])
        threads = count * _whole_warps(paths)
        stretches, (dated, final) = budget.stretches(job, threads), job.widths
        arguments = self._tables.arguments(cells, paths) | {
            "fixings": self._fixings,
            "saved": cupy.empty(threads * self._saved_bytes, np.uint8) if len(stretches) > 1 else None,
        }
        for stretch in stretches:
            walk = partial(
                launch,
                self._source,
                "program",
                len(paths),
                count,
                first_step=stretch.steps.start,
                last_step=stretch.steps.stop,
                first_date=stretch.dates.start,
                last_date=stretch.dates.stop,
                **arguments,
            )
            finals = final if stretch is stretches[-1] else 0
            yield walk, range(dated * stretch.dates.start, dated * stretch.dates.stop + finals)


def _tables(job: Job, code: Code) -> dict[str, Array]:
    """Return a job's tables and first state as the bytes that the kernel reads, and its seed as a uint64."""
    state = np.zeros((), saved_dtype(code))
    for part, record, first in (("path", code.path, job.first_path()), ("own", code.own, job.first_own())):
        state[part] = record.pack({name: value.squeeze() for name, value in first.items()})
    structures = {
        "step_rows": code.steps.row.pack(job.steps.by_row, job.step_count),
        "step_fixed": code.steps.fixed.pack(job.steps.fixed),
        "date_rows": code.dates.row.pack(job.dates.by_row, len(job.fixings)),
        "date_fixed": code.dates.fixed.pack(job.dates.fixed),
        "first_state": state,
    }
    as_bytes = {name: np.frombuffer(each.tobytes(), np.uint8) for name, each in structures.items()}
    return as_bytes | {"seeds": np.array([job.seed], np.uint64)}


def _sobol_tables(sobol: Sobol) -> dict[str, Any]:
    steps = len(sobol.splits)
    return {
        "steps": steps,
        "width": sobol.shifts.shape[1] // steps,
        "points": sobol.points,
        "splits": upload(sobol.splits.astype(np.uint32)),
        "directions": upload(sobol.directions),
        "shifts": upload(sobol.shifts),
        "turns": upload(sobol.turns),
    }


def _whole_warps(paths: range) -> int:
    return len(paths) + -len(paths) % WARP
