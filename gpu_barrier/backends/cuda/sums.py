"""This module launches sums.cu, and finishes its sums on the host."""

from typing import Any

import cupy
import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.backends.cuda.kernels import MOST_ROWS, launch
from gpu_barrier.backends.cuda.source import WARP, WARPS_A_SLICE, Source, for_array_sums


class DeviceSums:
    """This class holds several jobs' sums over one batch, which launches fill in some columns at a time."""

    def __init__(self, source: Source, cells: int, paths: int, columns: int) -> None:
        self._source, self._paths, self._warps = source, paths, -(-paths // WARP)
        self._slices = cupy.empty((cells, -(-self._warps // WARPS_A_SLICE), columns, 2))

    def partials(self, columns: int) -> Any:
        """Allocate room for the partial sums that the warps of one launch write."""
        return cupy.empty(len(self._slices) * self._warps * columns * self._source.partial_bytes, np.uint8)

    def add(self, partials: Any, columns: range) -> None:
        cells, slices, all_columns, _ = self._slices.shape
        launch(
            self._source,
            "add_partials",
            slices * len(columns),
            cells,
            paths=self._paths,
            columns=len(columns),
            first_column=columns.start,
            all_columns=all_columns,
            partials=partials,
            sums=self._slices,
        )

    def fetch(self) -> list[Array]:
        """Wait for the GPU, and return each job's sums and sums of squares, with shape (2, columns)."""
        with np.errstate(all="ignore"):
            return [slices.sum(axis=0).T for slices in self._slices.get()]


def add_up(values: Any, in_pairs: bool) -> Array:
    source, (columns, paths) = for_array_sums(in_pairs), values.shape
    sums = DeviceSums(source, 1, paths, columns)
    partials, values = sums.partials(columns), cupy.ascontiguousarray(values)
    rows = min(columns, MOST_ROWS)
    launch(
        source, "array_partials", paths, rows, paths=paths, columns=columns, values=values, partials=partials
    )
    sums.add(partials, range(columns))
    return sums.fetch()[0]
