"""This module holds the study's results, and writes them to files."""

import csv
import io
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.core.files import replacing, writable_file, writable_folder
from gpu_barrier.core.methods import MonteCarlo
from gpu_barrier.study.cells import StudyGrid
from gpu_barrier.study.markdown import report


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults:
    """`Study.run` returns these results, which can be read as columns, printed as tables or saved."""

    _grid: StudyGrid
    _cells: dict[str, Array]
    _method: MonteCarlo
    _backend: Backend
    _is_zous_grid: bool

    @property
    def columns(self) -> dict[str, Array]:
        """Return the results as columns by name, with a row for each cell of the grid.

        The inputs are vol, terminal and dates. The probabilities are continuous, bgk, overshoot, exact and
        mc, and mc_error is the standard error of mc.
        """
        vol, terminal, dates = np.meshgrid(
            self._grid.vols, self._grid.terminals, self._grid.dates, indexing="ij"
        )
        columns = {"vol": vol, "terminal": terminal, "dates": dates} | self._cells
        return {name: column.ravel() for name, column in columns.items()}

    def __str__(self) -> str:
        """Return the study's two tables in Markdown."""
        return report(self._grid, self._cells, self._method, self._backend, self._is_zous_grid)

    def write(self, folder: str | PathLike[str]) -> list[Path]:
        """Write results.csv, tables.md and seven PNG figures, and return their paths."""
        from gpu_barrier.plots.canvas import save
        from gpu_barrier.plots.study import figures

        out, text = writable_folder(folder), io.StringIO()
        rows = zip(*(column.tolist() for column in self.columns.values()), strict=True)
        csv.writer(text, lineterminator="\n").writerows([self.columns, *rows])
        paths = [out / "results.csv", out / "tables.md"]
        drawn = [(out / name, figure) for name, figure in figures(self._grid, self._cells)]
        for path in [*paths, *dict(drawn)]:
            writable_file(path)
        for path, content in zip(paths, (text.getvalue(), str(self)), strict=True):
            with replacing(path) as draft:
                draft.write_text(content, encoding="utf-8")
        for path, figure in drawn:
            save(figure, path)
        return [*paths, *dict(drawn)]
