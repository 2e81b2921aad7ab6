"""An engine hands the means of a rule's reports back to the claim, which puts them into the result.

A report is a named number that a rule gives for each path, either on each fixing date or once at the end.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from cpu_fallback.arrays import Array
from gpu_barrier.core.result import Result


class Sample(NamedTuple):
    """A sample says what a simulation knows of its reports besides their means and errors."""

    variances: Mapping[str, Array]
    """The variance of each report on a single path, which is not yet divided by the number of paths."""
    paths: int
    weight: float
    """The rough size of the largest weight of a path, which is 1 except under importance sampling."""


@dataclass(frozen=True)
class ReportMeans:
    """The means of the reports, and their errors if known, are arrays keyed by the reports' names.

    A report by date has an entry for each fixing date, and a final report has a single entry.
    """

    means: Mapping[str, Array]
    errors: Mapping[str, Array] | None = None
    sample: Sample | None = None


def with_figures_by_date(result: Result, times: Array, reports: ReportMeans, finals: Sequence[str]) -> Result:
    """Return the result with the probability of ending, and the expected cash flow, on each date.

    This serves contracts that may end early, whose rule must report "end" and "cash_flow" on each date.
    `finals` names final reports to copy into the result's fields of the same names.
    """
    fields: dict[str, Any] = {"times": tuple(times.tolist())}
    for suffix, numbers in (("", reports.means), ("_error", reports.errors)):
        if numbers is not None:
            fields[f"by_date{suffix}"] = tuple(numbers["end"].tolist())
            fields[f"cash_flows{suffix}"] = tuple(numbers["cash_flow"].tolist())
            fields |= {name + suffix: numbers[name].item() for name in finals}
    return replace(result, **fields)
