"""This module prices a claim on recorded paths, in the backend's own arrays.

It uses the same rule that the kernels run, and calls it on the record's row for each fixing.
"""

from collections.abc import Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.layout import VALUE, ReportLayout
from cpu_fallback.operations import NUMPY, Operations
from cpu_fallback.programs import ArrayRow, Table
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.observations import STATISTICS, Constants, Observations
from gpu_barrier.engines.simulation.preparing.monitoring import Monitoring
from gpu_barrier.programs.parts import Move, Observed, Spread
from gpu_barrier.programs.recorder import FOR_EACH_ASSET

Record = Mapping[str, Any]
"""A batch of recorded paths: "position" and "survival" on each recorded step, and path statistics."""


class Replay:
    """A replay runs one claim's rule on records. `places` are the rows of a record that are its fixings."""

    def __init__(
        self, monitoring: Monitoring, unit: Array, places: Array, backend: Backend, constants: Constants
    ) -> None:
        self._monitoring, self._unit, self._places = monitoring, unit, places.tolist()
        self._backend, self._xp, self._constants = backend, Operations(backend.xp), constants
        self._claim = claim = monitoring.claim
        self._dates = monitoring.fixing_dates(claim.fixing_rows, unit, "float64")
        self._host_table = self._dates.table | claim.table(self._dates)

    @cached_property
    def layout(self) -> ReportLayout:
        """Return the layout of the reports, found by running the rule on a path that has not moved."""
        if self._claim.array_payoff:
            return ReportLayout(len(self._places), {}, {VALUE: 1})
        own, date = SimpleNamespace(), ArrayRow(self._host_table)
        self._claim.start(NUMPY, own, date)
        path = dict.fromkeys(("survival", *STATISTICS), np.ones(1))
        path |= dict.fromkeys(FOR_EACH_ASSET, np.zeros((len(self._unit), 1)))
        with np.errstate(all="ignore"):
            observed = self._observed(path, date, NUMPY)
            by_date, final = (
                part(NUMPY, own, observed, date) for part in (self._claim.fix, self._claim.finish)
            )
        return ReportLayout(len(self._places), dict.fromkeys(by_date, 1), dict.fromkeys(final, 1))

    def values(self, record: Record, answer_only: bool = False) -> Any:
        """Return each path's reports, or only its value, with shape (columns, paths)."""
        module, claim = self._backend.xp, self._claim
        if "hit_price" in claim.statistics:
            record = {**record, "hit_price": self._hit_price(record)}
        if claim.array_payoff:
            return claim.array_payoff(self.observations(self._at_fixings(record)))[None, ...]

        own = SimpleNamespace(**self._first_own)
        reports: list[Any] = []
        for number, place in enumerate(self._places):
            date = ArrayRow(self._table, number, is_last=number == len(self._places) - 1)
            now = {name: record[name][place, ...] for name in ("position", "survival")}
            path = self._observed({**record, **now}, date, self._xp)
            reports += claim.fix(self._xp, own, path, date).values()
        reports += claim.finish(self._xp, own, path, date).values()
        if answer_only:
            reports = [reports[self.layout.columns[claim.value_report][-1]]]
        shape = now["survival"].shape
        return module.stack([module.broadcast_to(self._xp.double(report), shape) for report in reports])

    def observations(self, record: Record) -> Observations:
        """Return what an array payoff sees, from the statistics and the fixings' "prices" and "survival"."""
        return Observations(record, self._dates, self._backend.xp, self._constants)

    def _observed(self, path: Record, date: ArrayRow, xp: Operations) -> Observed:
        state = SimpleNamespace(**path)
        state.survival = xp.double(state.survival)
        return Observed(xp, state, date, self._dates.prices, {})

    def _at_fixings(self, record: Record) -> Record:
        module = self._backend.xp
        position, survival = (record[name] for name in ("position", "survival"))
        if len(self._places) < survival.shape[0]:
            places = self._backend.to_device(np.array(self._places))
            position, survival = module.take(position, places, axis=0), module.take(survival, places, axis=0)
        prices = self._dates.prices.at(self._xp, position, _AllRows(self._table))
        return {**record, "prices": prices, "survival": self._xp.double(survival)}

    def _hit_price(self, record: Record) -> Any:
        """Return each path's discounted price at its hit. The record must have every time step."""
        monitor, table = self._delivery
        path, before = SimpleNamespace(), self._backend.xp.ones_like(record["survival"][0, ...])
        monitor.start(self._xp, path, ArrayRow(table))
        for step in range(0 if self._claim.schedule.touched else record["survival"].shape[0]):
            path.survival = record["survival"][step, ...]
            move = Move(None, record["position"][step, ...], Spread(None), (), survival=before)
            monitor.step(self._xp, path, move, ArrayRow(table, step))
            before = path.survival
        return self._backend.xp.broadcast_to(path.hit_price, record["position"].shape[1:])

    @cached_property
    def _delivery(self) -> tuple[Any, Table]:
        monitor = self._monitoring.hit_price(self._unit, "float64")
        return monitor, self._on_device(monitor.table)

    @cached_property
    def _table(self) -> Table:
        return self._on_device(self._host_table)

    @cached_property
    def _first_own(self) -> dict[str, Any]:
        """Return the state with which the rule starts each path, in the backend's arrays."""
        own = SimpleNamespace()
        self._claim.start(NUMPY, own, ArrayRow(self._host_table))
        return {name: self._backend.to_device(np.asarray(value)) for name, value in vars(own).items()}

    def _on_device(self, table: Table) -> Table:
        send = self._backend.to_device
        by_row, fixed = (
            {name: send(np.asarray(each)) for name, each in part.items()}
            for part in (table.by_row, table.fixed)
        )
        return Table(by_row, fixed)


class _AllRows:
    """This view gives all of a table's rows at once, shaped to broadcast against (rows, assets, paths)."""

    def __init__(self, table: Table) -> None:
        self._numbers = {**table.by_row, **table.fixed}

    def __getattr__(self, name: str) -> Any:
        return self._numbers[name][..., None]
