"""This module has the local vol model's time step, which looks the vol up in tables."""

from collections.abc import Hashable, Sequence

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, Table
from gpu_barrier.core.errors import InputError
from gpu_barrier.models.milstein import MilsteinStep
from gpu_barrier.models.step import in_precision
from gpu_barrier.models.vol_fields import VolField
from gpu_barrier.models.walk import Walk

CELLS = 512
"""The number of intervals of log price in a table. The vol is linear in each, and flat in the outer two."""
FEWEST_TABLES, MOST_TABLES = 16, 2**15
"""The limits on the number of tables.

Each number of tables compiles to different code, so the number is rounded up to a power of two.
"""


class TableStep(MilsteinStep):
    """A table step is Milstein's step, with the vol at the middle of the step's time read from a table.

    If `shares` is set, assets with the same shape of vol share a table. An asset's own time steps always do,
    so a fitted surface takes one table for each expiry. `growth` is the log forward's at each step's middle.
    """

    def __init__(
        self,
        fields: Sequence[VolField],
        spots: Array,
        growth: Array,
        walk: Walk,
        precision: str,
        shares: bool,
    ) -> None:
        super().__init__(walk.correlation, precision)
        middles, roots = walk.times - walk.duration / 2, np.sqrt(walk.duration)
        firsts: dict[Hashable, int] = {}
        lines: list[Array] = []
        found, owners = [], []
        for asset, own in enumerate(fields):
            firsts, before = firsts if shares else {}, len(lines)
            spans = own.spans(middles, walk.duration, growth[:, asset])
            for time, (shape, low, high) in zip(middles.tolist(), spans, strict=True):
                if shape not in firsts:
                    firsts[shape] = CELLS * len(lines)
                    lines.append(_lines(own.at(time, np.geomspace(low, high, CELLS - 1))).astype(precision))
            owners += [(asset, number) for number in range(len(lines) - before)]
            found.append([(firsts[shape], low, high) for shape, low, high in spans])
        if len(lines) > MOST_TABLES:
            raise InputError(
                f"vol is a function, which takes a table for each step and asset: {len(lines):,} here, and "
                f"the limit is {MOST_TABLES:,}. Give fewer steps."
            )
        first, low, high = np.transpose(found)
        scale = (CELLS - 2) / np.log(high / low)
        by_row = {
            "first_cell": first,
            "cell_scale": scale,
            "cell_offset": 1 + scale * (np.log(spots / low) + growth),
            "root_time": roots,
            "slope_scale": scale * roots[:, None] / 2,
        }
        entries = CELLS * max(1 << (len(lines) - 1).bit_length(), FEWEST_TABLES)
        tables = np.pad(np.hstack(lines), [(0, 0), (0, entries - CELLS * len(lines))])
        if not shares:
            self.owners = np.pad(
                np.repeat(np.transpose(owners), CELLS, axis=1), [(0, 0), (0, entries - CELLS * len(lines))]
            )
        self.table |= Table(in_precision(by_row, precision), {"intercepts": tables[:1], "slopes": tables[1:]})

    def deviation_at(self, xp: Namespace, position: Value, row: Row) -> tuple[Value, Value]:
        place = xp.minimum(xp.maximum(position * row.cell_scale + row.cell_offset, 0.0), CELLS - 1.0)
        cell = place + row.first_cell
        intercept, slope = xp.look_up(row.intercepts, cell), xp.look_up(row.slopes, cell)
        return (intercept + slope * place) * row.root_time, slope * row.slope_scale


def _lines(vols: Array) -> Array:
    """Return the intercept and the slope of the line in each cell, from the vols at the cells' edges.

    Each vol is first lowered by a twelfth of its second difference, which makes the lines right on average.
    """
    vols = np.maximum(vols - np.pad(np.diff(vols, 2), 1) / 12, vols / 2)
    slopes = np.pad(np.diff(vols), 1)
    return np.array([np.append(vols[0], vols) - slopes * np.arange(CELLS), slopes])
