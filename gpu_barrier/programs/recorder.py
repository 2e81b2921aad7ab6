"""This module holds the rule that records each path's numbers for array code to read."""

from dataclasses import dataclass
from typing import Any

from cpu_fallback.operations import Namespace
from cpu_fallback.programs import Job, Reports, Row, State
from gpu_barrier.programs.parts import Observed, Rule

FOR_EACH_ASSET = ("position", "prices", "low", "high", "hit_price")
"""The attributes of a path that have a value for each asset."""


@dataclass(frozen=True)
class Recorder(Rule):
    """A recorder is a rule that pays nothing, and reports attributes of the path instead."""

    by_date: tuple[str, ...]
    final: tuple[str, ...]
    """The names of the attributes to record on each fixing date, and of those to record at the end."""

    def fix(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        return {name: getattr(path, name) for name in self.by_date}

    def finish(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        return {name: getattr(path, name) for name in self.final}

    def unpack(self, job: Job, columns: Any, module: Any) -> dict[str, Any]:
        """Split a backend's columns into an array for each name, using the array module `module`.

        Each array has shape (fixings, assets, paths), without the axes that do not apply to it.
        """
        dates, dated = len(job.fixings), job.widths[0]
        by_date = module.reshape(columns[: dates * dated, ...], (dates, dated, columns.shape[-1]))
        records = _split(by_date, self.by_date, job.assets)
        if self.final:
            records |= _split(columns[dates * dated :, ...], self.final, job.assets)
        return records


def _split(columns: Any, names: tuple[str, ...], assets: int) -> dict[str, Any]:
    records, first = {}, 0
    for name in names:
        if name in FOR_EACH_ASSET:
            records[name], first = columns[..., first : first + assets, :], first + assets
        else:
            records[name], first = columns[..., first, :], first + 1
    return records
