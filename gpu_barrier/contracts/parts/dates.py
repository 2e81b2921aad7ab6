"""This module turns a count of dates, or a list of times, into monitoring times and schedules."""

from collections.abc import Sequence

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.schedule import SAME_TIME, Schedule


def check_dates(owner: object, dates: int | None, times: Sequence[float] | None, past: bool = False) -> None:
    """Check `dates` and `times`, and store them on `owner`. With `past`, times may precede today."""
    if dates is not None and times is not None:
        raise InputError(
            "dates and times are both given. Keep one: a count of evenly spaced dates, or their times."
        )
    if dates is not None:
        checks.store(owner, dates=checks.count("dates", dates, checks.MOST_DATES))
    if times is not None:
        checks.store(owner, times=checks.rising_times("times", times, past))


def resolve_maturity(maturity: float | None, times: Sequence[float] | None) -> float:
    """Return the maturity, which is the last of the times if it is missing or equal up to rounding."""
    if times is None:
        if maturity is None:
            raise InputError("maturity is missing. Give it in years, as in 0.5 or 6M, or give times.")
        return maturity
    if maturity is None or abs(maturity - times[-1]) <= SAME_TIME * maturity:
        return times[-1]
    if maturity < times[-1]:
        raise InputError(
            f"times run to {times[-1]:.10g}, past maturity at {maturity:.10g}. Change one, or leave "
            "maturity out."
        )
    return maturity


def resolve_times(dates: int | None, times: Sequence[float] | None, maturity: float) -> Array:
    """Return the times of the dates, or maturity alone if neither `dates` nor `times` is given."""
    return (
        np.array(times) if times is not None else maturity * (np.arange(1, (dates or 1) + 1) / (dates or 1))
    )


def schedule_to(
    maturity: float, times: Array, lower: Array, upper: Array, continuous: bool, touched: bool = False
) -> Schedule:
    """Return a schedule on the times, with an unmonitored row at maturity if that comes later."""
    monitored = np.ones(len(times), bool)
    if times[-1] < maturity:
        none = np.full_like(lower[:1], np.inf)
        times, monitored = np.append(times, maturity), np.append(monitored, False)
        lower, upper = np.vstack([lower, -none]), np.vstack([upper, none])
    return Schedule(times, lower, upper, monitored, continuous, touched)


def without_barrier(maturity: float, times: Array, assets: int, continuous: bool = False) -> Schedule:
    none = np.full((len(times), assets), np.inf)
    return schedule_to(maturity, times, -none, none, continuous)
