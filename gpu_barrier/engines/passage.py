"""Fills in a first-passage result, in the same way for every engine."""

from dataclasses import replace

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.questions import Chance
from gpu_barrier.core.result import Result


def with_dates(result: Result, claim: Chance, by_date: Array, survival: Array, least: float) -> Result:
    """`survival` is after each date. A survival of `least` or under is too rough to condition on."""
    if not claim.by_date:
        return result
    if claim.schedule.touched:  # The first hit lies in the past.
        by_date = survival = np.zeros(len(claim.dates))
        result = replace(result, value=0.0)
    before = np.append(1, survival[:-1]) if claim.schedule.side else by_date + survival
    known = before > least
    return replace(
        result,
        survival=float(survival[-1]),
        times=tuple(claim.dates.tolist()),
        by_date=tuple(by_date.tolist()),
        conditional=where_known(by_date / np.where(known, before, 1), known),
    )


def where_known(values: Array, known: Array) -> tuple[float | None, ...]:
    return tuple(value if is_known else None for value, is_known in zip(values.tolist(), known, strict=True))
