"""This module holds the claim behind `Hit` and `Passage`: the probability of a hit, in total or by date."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.layout import VALUE
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Reports, Row, State
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.reports import ReportMeans
from gpu_barrier.core.result import Result
from gpu_barrier.programs.parts import Observed


@dataclass(frozen=True, eq=False)
class Chance(Claim):
    """This claim's value is the probability of a hit by maturity.

    With `by_date` it is a passage, which also gives the probability of a first hit on each monitoring date.
    """

    terminal: Array | None = None
    by_date: bool = False

    is_probability = True
    is_unbounded = False
    needs_a_hit = True
    reads_price_without_hit = False
    edges = None

    def size(self, spots: Array) -> float:
        return 1.0

    @property
    def dates(self) -> Array:
        """Return the times up to which hits are counted."""
        return self.schedule.times[self.schedule.monitored] if self.by_date else super().fixings

    @property
    def fixings(self) -> Array:
        return np.union1d(self.dates, super().fixings)

    @property
    def fixing_rows(self) -> Array:
        # The rows are found by their flags and not by their times, because at expiry all the dates are today.
        return np.flatnonzero(self.schedule.monitored) if self.by_date else super().fixing_rows[-1:]

    @property
    def statistics(self) -> frozenset[str]:
        return frozenset({"ended"} if self.by_date and self.schedule.side else ())

    @property
    def is_passage(self) -> bool:
        return self.by_date

    def value_only(self) -> Self:
        return replace(self, by_date=False)

    def start(self, xp: Namespace, own: State, date: Row) -> None:
        if self.by_date:
            own.hit = own.ended = 0.0

    def fix(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        if not self.by_date:
            return {}
        reports = {"first_hit": path.hit - own.hit}
        if self.schedule.side:  # A hit on the other side ends a path too, so `report` needs two more.
            reports |= {"ended": path.ended, "hit_or_ended_before": reports["first_hit"] + own.ended}
            own.ended = path.ended
        own.hit = path.hit
        return reports | {"hit_so_far": path.hit}

    def goes_on(self, xp: Namespace, own: State, may_survive: Value) -> Value:
        return True if self.by_date else may_survive

    @property
    def ending(self) -> Hashable:
        return "never" if self.by_date else "at the hit"

    def finish(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        return {} if self.by_date else {VALUE: path.hit}

    @property
    def value_report(self) -> str:
        return "hit_so_far" if self.by_date else VALUE

    def reports_from_hits(self, hits_so_far: Array) -> dict[str, Array]:
        so_far = hits_so_far[self.fixing_rows]
        return (
            {"first_hit": np.diff(so_far, prepend=0), "hit_so_far": so_far}
            if self.by_date
            else {VALUE: so_far}
        )

    def with_dates(self, result: Result, by_date: Array, survival: Array, least: float) -> Result:
        """Return the result with a passage's figures by date added to it.

        `by_date` is the probability of a first hit on each date, and `survival` that of no hit up to and
        including it. A probability of survival of `least` or less is too inexact to condition on.
        """
        if not self.by_date:
            return result
        if self.schedule.touched:  # The first hit lies in the past.
            by_date = survival = np.zeros(len(self.dates))
            result = replace(result, value=0.0)
        before = np.append(1, survival[:-1]) if self.schedule.side else by_date + survival
        is_known = before > least
        return replace(
            result,
            survival=float(survival[-1]),
            times=tuple(self.dates.tolist()),
            by_date=tuple(by_date.tolist()),
            conditional=_where_known(by_date / np.where(is_known, before, 1), is_known),
        )

    def report(self, result: Result, reports: ReportMeans) -> Result:
        """Return the result with a simulated passage's figures by date, and their errors, added to it."""
        if not self.by_date:
            return result
        assert reports.sample is not None
        assert reports.errors is not None
        variances, paths, weight = reports.sample
        # If either side counts, a path has ended exactly when it has hit.
        ended, either = ("ended", "hit_or_ended_before") if self.schedule.side else ("hit_so_far",) * 2
        survival = (1 - reports.means[ended]).clip(0)
        result = self.with_dates(result, reports.means["first_hit"], survival, least=0.5 / paths)
        assert result.conditional is not None
        is_known = np.array([share is not None for share in result.conditional])
        share = np.array([share or 0.0 for share in result.conditional])

        # A conditional probability is first hits divided by survivors, so its error comes from the delta
        # method. The covariance of the two follows from their variances and the variance of `either`.
        own, before = variances["first_hit"], np.append(0, variances[ended][:-1])
        variance = own + share**2 * before - share * (before + own - variances[either])
        survivors = np.where(is_known, np.append(1, survival[:-1]), 1)
        error = np.maximum(np.sqrt(variance.clip(0) / paths), weight / paths) / survivors
        return replace(
            result,
            by_date_error=tuple(reports.errors["first_hit"].tolist()),
            conditional_error=_where_known(error, is_known),
        )


def _where_known(values: Array, is_known: Array) -> tuple[float | None, ...]:
    return tuple(value if known else None for value, known in zip(values.tolist(), is_known, strict=True))
