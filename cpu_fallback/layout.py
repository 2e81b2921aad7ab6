"""A layout says in which columns a backend puts each of a job's named reports."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpu_fallback.arrays import Array

VALUE = "value"
"""The name of the final report that holds what a path is worth."""


@dataclass(frozen=True)
class ReportLayout:
    """The reports of each fixing date come in turn, and the final reports follow them.

    `by_date` and `final` give the width of each report: one column, or one for each asset.
    """

    dates: int
    by_date: Mapping[str, int]
    final: Mapping[str, int]

    @property
    def widths(self) -> tuple[int, int]:
        """Return the number of columns that each fixing date takes, and the number of final columns."""
        return sum(self.by_date.values()), sum(self.final.values())

    @cached_property
    def columns(self) -> dict[str, Array]:
        """Return the column numbers of each report by its name, with the earliest date first."""
        date_starts = self.widths[0] * np.arange(self.dates + 1)
        columns = {name: np.add.outer(date_starts[:-1], own).ravel() for name, own in _in_turn(self.by_date)}
        for name, own in _in_turn(self.final):
            if name in columns:
                raise ValueError(f"A rule reports {name} both by date and at the end. Rename one of them.")
            columns[name] = date_starts[-1] + own
        return columns

    def final_column(self, name: str) -> int:
        """Return the place of a final report among the final columns."""
        return int(dict(_in_turn(self.final))[name][0])


def _in_turn(widths: Mapping[str, int]) -> list[tuple[str, Array]]:
    """Give each name the next few columns, starting from zero."""
    ends = np.cumsum(list(widths.values()), dtype=int)
    return [
        (name, np.arange(end - width, end)) for (name, width), end in zip(widths.items(), ends, strict=True)
    ]
