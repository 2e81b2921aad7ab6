"""This module cuts a claim's schedule into the time steps that its scheme and its model need."""

from dataclasses import replace

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.engines.simulation.scheme import Scheme
from gpu_barrier.market.dividends import DIVIDEND_STEP_SHARE
from gpu_barrier.models.base import Model

FEWEST_THINNED = 48
"""The fewest dates to which `thinned` may reduce a schedule."""


def on_steps(trade: Trade, model: Model, scheme: Scheme) -> Trade:
    """Return the trade with a row in its schedule for every time step of the simulation."""
    return trade.map(lambda claim: _on_steps(claim, model, scheme))


def _on_steps(claim: Claim, model: Model, scheme: Scheme) -> Claim:
    schedule = claim.schedule.including(claim.fixings)
    is_occupation = "share_inside" in claim.statistics
    # A Brownian bridge needs constant coefficients within a time step, and so does the correlation of two
    # assets' moves. Steps therefore end at the breakpoints of the curves.
    if schedule.continuous or model.assets > 1 or not model.is_brownian:
        schedule = model.with_breakpoints(schedule)
    if schedule.continuous and (model.is_gaussian or is_occupation):
        shares = np.arange(1, scheme.steps) / scheme.steps
        # The probability of being inside changes with the square root of time, so early steps are shorter.
        schedule = schedule.including(schedule.maturity * (shares**2 if is_occupation else shares))
    elif not model.is_gaussian:
        schedule = schedule.in_steps(scheme.steps)
    if schedule.continuous and schedule.side:
        schedule = _with_open_corridors(schedule, model)
    if scheme.tilts:
        schedule = scheme.tilts.steps_for(schedule)
    if schedule.continuous and (is_occupation or scheme.correction == "bgk"):
        schedule = _with_steps_to_skip(replace(claim, schedule=schedule))
    schedule = schedule.including(model.market.ex_dates - DIVIDEND_STEP_SHARE * schedule.maturity)
    return replace(claim, schedule=schedule.with_openings() if schedule.continuous else schedule)


def count_of_steps(schedule: Schedule) -> int:
    """Return the number of time steps, without those that only open a period or pay a cash dividend."""
    return max(int((schedule.times - schedule.starts > 2 * DIVIDEND_STEP_SHARE * schedule.maturity).sum()), 1)


def period_ends(claim: Claim) -> Array:
    """Return a flag for each row that a thinned pilot run may not skip."""
    schedule = claim.schedule
    ends = schedule.monitored | (schedule.times == schedule.starts)
    ends[claim.fixing_rows] = ends[-1] = True
    return ends


def thinned(claim: Claim, every: int) -> Claim:
    """Return the claim monitored on only one date in `every`, if it has enough dates.

    The fixings are kept, and so is the last date on which each level is monitored.
    """
    schedule = claim.schedule
    if schedule.continuous or len(schedule.times) < every * FEWEST_THINNED:
        return claim
    is_kept = np.append(schedule.changes(), True) | (np.arange(len(schedule.times)) % every == every - 1)
    is_kept |= np.isin(schedule.times, claim.fixings)
    return replace(claim, schedule=schedule.rows(np.flatnonzero(is_kept)))


@np.errstate(invalid="ignore")
def _with_open_corridors(schedule: Schedule, model: Model) -> Schedule:
    """Return the schedule with time steps short enough to tell which side of a corridor is hit first.

    A Brownian bridge can tell only if the step's standard deviation is not far above the corridor's width.
    """
    walk = model.walk(schedule)
    widths = np.fmin(walk.upper - walk.lower, walk.upper_start - walk.lower_start)
    parts = np.nan_to_num((walk.deviation / widths) ** 2 / 4).max(axis=1)
    if parts.sum() > checks.MOST_DATES:
        raise InputError(
            "lower and upper are too close for a simulation to tell which is hit first. Use method exact."
        )
    return schedule.in_steps(parts * schedule.maturity / np.where(walk.duration > 0, walk.duration, 1))


def _with_steps_to_skip(claim: Claim) -> Schedule:
    """Return the schedule with every period that is a single time step cut in half.

    A thinned pilot run would otherwise have no step to skip there, and would show no bias.
    """
    schedule, ends = claim.schedule, period_ends(claim)
    is_single = ends & np.append(True, ends[:-1])
    return schedule.including(((schedule.starts + schedule.times) / 2)[is_single])
