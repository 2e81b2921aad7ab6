"""An engine hands the means of a rule's reports back to the claim, which puts them into the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from cpu_fallback.arrays import Array
from gpu_barrier.core.result import Result


class Sample(NamedTuple):
    """A sample says what a simulation knows of its reports besides their means and errors."""

    variances: Mapping[str, Array]
    """The variance of each report over one path."""
    paths: int
    weight: float
    """Roughly the most that one path weighs, which is 1 except under importance sampling."""


@dataclass(frozen=True)
class ReportMeans:
    """Each report has an array under its name, with an entry for each fixing date or one for the end."""

    means: Mapping[str, Array]
    errors: Mapping[str, Array] | None = None
    sample: Sample | None = None


def with_course(result: Result, times: Array, reports: ReportMeans, finals: Sequence[str]) -> Result:
    """Add the course of a contract that may end early to the result.

    The rule must report "end" and "cash_flow" on each date. `finals` names final reports that are also fields
    of the result.
    """
    fields: dict[str, Any] = {"times": tuple(times.tolist())}
    for suffix, numbers in (("", reports.means), ("_error", reports.errors)):
        if numbers is not None:
            fields[f"by_date{suffix}"] = tuple(numbers["end"].tolist())
            fields[f"cash_flows{suffix}"] = tuple(numbers["cash_flow"].tolist())
            fields |= {name + suffix: numbers[name].item() for name in finals}
    return replace(result, **fields)
