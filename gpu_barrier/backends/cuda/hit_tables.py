"""This module lays a Gaussian walk out for the hit counters, in tables padded to whole groups of steps."""

from typing import Any, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import CELL_ROWS, FAR, GROUP, Pins, Steps
from gpu_barrier.backends.cuda.source import Source, for_hits
from gpu_barrier.programs.code import MATRIX_PITCH

HitTables: TypeAlias = tuple[Source, dict[str, Any]]
"""The source of the kernel to run, and its arguments by name."""


def for_first_hits(steps: Steps) -> HitTables:
    source = for_hits(
        "first_hits",
        steps.deviation.dtype.name,
        steps.assets,
        correlated=steps.factor is not None,
        lower=steps.lower is not None,
        upper=steps.upper is not None,
    )
    return source, {
        "groups": -(-len(steps) // GROUP),
        "deviation": _padded(steps.deviation, 0),
        "lower": _padded(steps.lower, -FAR),
        "upper": _padded(steps.upper, FAR),
        "factor": None
        if steps.factor is None
        else np.pad(steps.factor, [(0, 0), (0, -steps.assets % MATRIX_PITCH)]),
    }


def for_pinned_hits(pins: Pins) -> list[HitTables]:
    """Return the tables of each launch, which takes up to CELL_ROWS rows of cells."""
    _, walk = for_first_hits(pins.steps)
    layouts = []
    for first in range(0, len(pins.bounds), CELL_ROWS):
        bounds, ends = pins.bounds[first : first + CELL_ROWS], pins.ends[first : first + CELL_ROWS]
        tables = {
            "groups": walk["groups"],
            "deviation": walk["deviation"],
            "leverage": _padded(pins.leverage, 0),
            "bounds": _padded(bounds.T, -np.inf),
            "ends": ends,
            "ends_per_row": ends.shape[1],
        }
        layouts.append((for_hits("pinned_hits", ends.dtype.name, cell_rows=len(bounds)), tables))
    return layouts


def _padded(table: Array | None, fill: float) -> Array | None:
    if table is None:
        return None
    return np.pad(table, [(0, -len(table) % GROUP)] + [(0, 0)] * (table.ndim - 1), constant_values=fill)
