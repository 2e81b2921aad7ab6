"""This module lays jobs out in memory for the compiled loop in `driver.py`, and runs it on a batch."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from cpu_fallback.arrays import Array, aligned
from cpu_fallback.jobs import GROUP
from cpu_fallback.programs import Job
from cpu_fallback.samplers import sobol_draws
from gpu_barrier.backends.vector import compiler
from gpu_barrier.backends.vector.driver import Cell, Run
from gpu_barrier.backends.vector.instructions import LANES
from gpu_barrier.backends.vector.reports import Output
from gpu_barrier.programs.code import Code, Record, code_of

TILE_DRAWS = 2048
"""The paths times assets to aim for in a tile, which is the group of paths that is simulated at once."""


class Batches:
    """This class runs batches of paths for jobs that share one simulation of the paths."""

    def __init__(self, jobs: Sequence[Job], each_path: bool) -> None:
        self._jobs, self._codes = jobs, [code_of(job) for job in jobs]
        sums = Output.PAIR_SUMS if jobs[0].antithetic else Output.SUMS
        self._output = Output.EACH_PATH if each_path else sums
        self._is_tiled = not each_path and jobs[0].sobol is None
        """Whether a batch is cut into tiles. If not, it is one tile, whose paths keep their places."""
        self._plan_for = lru_cache(maxsize=2)(
            lambda tile: _Plan(jobs, self._codes, self._output, tile, self._is_tiled)
        )

    def sums(self, paths: range) -> list[Array]:
        columns = np.cumsum([job.columns for job in self._jobs])
        lanes = aligned((columns[-1], 2, LANES), float)
        lanes[...] = 0
        self._run(paths, lanes)
        with np.errstate(all="ignore"):
            totals = (lanes[..., 0::2] if self._output is Output.PAIR_SUMS else lanes).sum(axis=-1)
        return np.split(totals.T, columns[:-1], axis=1)

    def values(self, paths: range) -> Array:
        values = np.empty((self._jobs[0].columns, _whole_vectors(len(paths))))
        self._run(paths, values)
        return values[:, : len(paths)]

    def _run(self, paths: range, out: Array) -> None:
        job, tile, stored = self._jobs[0], _whole_vectors(len(paths)), None
        if self._is_tiled:
            tile = min(tile, _whole_vectors(max(TILE_DRAWS // job.assets, 256)))
        if job.sobol is not None:
            stored = sobol_draws(job.sobol, paths)
            if tile > len(paths):
                stored = np.pad(stored, [(0, 0), (0, 0), (0, tile - len(paths))])
        plan = self._plan_for(tile)
        scratch = aligned((plan.scratch_bytes,), np.uint8)
        addresses = (0 if array is None else array.ctypes.data for array in (scratch, out, stored))
        compiler.driver()(plan.address, paths.start, len(paths), *addresses)


class _Plan:
    """A plan builds the driver's `Run`, and keeps alive the tables and the code that it points to."""

    def __init__(
        self, jobs: Sequence[Job], codes: Sequence[Code], output: Output, tile: int, is_tiled: bool
    ) -> None:
        job, code = jobs[0], codes[0]
        # A line holds one number for each path. Lines a power of two apart would crowd the same cache sets.
        self._stride = stride = tile + LANES if is_tiled else tile
        self._kept: list[object] = []
        self._lines: list[tuple[int, int]] = []
        self._first_state: list[Array] = []
        self.scratch_bytes = 0

        self._state(code.path, job.first_path())
        column_bytes = 8 * (stride if output is Output.EACH_PATH else 2 * LANES)
        starts = column_bytes * np.cumsum([0, *(each.columns for each in jobs)])
        cells = [
            self._cell(*each, output, column_bytes)
            for each in zip(jobs, codes, starts.tolist(), strict=False)
        ]
        state_bytes, numbers = self.scratch_bytes, self._reserve(8)
        self._lines.append((numbers, 8))

        precision, walk = np.dtype(job.precision), self._functions(code, output)
        width, spare_width = code.draws * job.assets, code.spare_draws * job.assets
        run = Run(
            seed=job.seed,
            tile=tile,
            stride=stride,
            steps=job.step_count,
            dates=len(job.fixings),
            width=width,
            spare_width=spare_width,
            draw_bytes=precision.itemsize,
            drop_cost=3 + job.assets // 2 if is_tiled else 0,
            cell_count=len(cells),
            line_count=len(self._lines),
            step_row_bytes=code.steps.row.dtype.itemsize,
            state_bytes=state_bytes,
            normals=compiler.normals(precision, job.antithetic).address("normals"),
            spare_normals=compiler.normals(precision, False).address("normals") if spare_width else 0,
            step=walk.address("step"),
            goes_on=walk.address("goes_on"),
            fixings=self._table(np.append(job.fixings, job.step_count).astype(np.uint64)),
            step_rows=self._table(code.steps.row.pack(job.steps.by_row, job.step_count)),
            step_fixed=self._table(code.steps.fixed.pack(job.steps.fixed)),
            cells=self._table(np.array(cells, np.uint64)),
            lines=self._table(np.array(self._lines, np.uint64)),
            first_state=self._table(np.concatenate(self._first_state)),
            numbers=numbers,
            counted=self._reserve(4),
            draws=self._reserve(GROUP * width * precision.itemsize),
            spare=self._reserve(GROUP * spare_width * precision.itemsize),
            key=self._reserve(1),
        )
        self.address = self._table(np.array(run, np.uint64))

    def _cell(self, job: Job, code: Code, out: int, output: Output, column_bytes: int) -> Cell[int]:
        functions = self._functions(code, output)
        return Cell(
            fix=functions.address("fix"),
            last_fix=functions.address("last_fix"),
            finish=functions.address("finish"),
            date_rows=self._table(code.dates.row.pack(job.dates.by_row, len(job.fixings))),
            date_row_bytes=code.dates.row.dtype.itemsize,
            date_fixed=self._table(code.dates.fixed.pack(job.dates.fixed)),
            own=self._state(code.own, job.first_own()),
            out=out,
            dated_bytes=column_bytes * job.widths[0],
        )

    def _state(self, record: Record, first: Mapping[str, Array]) -> int:
        """Reserve a line for each number of a state, and return the offset of the first."""
        start = self.scratch_bytes
        for name, dtype, _ in record.fields:
            for value in first[name].ravel():
                self._lines.append((self._reserve(dtype.itemsize), dtype.itemsize))
                self._first_state.append(np.full(self._stride, value, dtype).view(np.uint8))
        return start

    def _reserve(self, bytes_a_path: int) -> int:
        """Reserve this many bytes of scratch memory for each path, and return their offset."""
        self.scratch_bytes += bytes_a_path * self._stride
        return self.scratch_bytes - bytes_a_path * self._stride

    def _functions(self, code: Code, output: Output) -> compiler.Module:
        self._kept.append(module := compiler.program(code, output))
        return module

    def _table(self, array: Array) -> int:
        self._kept.append(array)
        return array.ctypes.data


def _whole_vectors(paths: int) -> int:
    return paths + -paths % LANES
