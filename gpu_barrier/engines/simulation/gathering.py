"""The last stage of a simulation turns the moments into a result, and warns where that cannot be trusted."""

import math

import numpy as np

from gpu_barrier.contracts.parts.reports import ReportMeans, Sample
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.core.result import Result
from gpu_barrier.engines.simulation.moments import Moments
from gpu_barrier.engines.simulation.plan import Plan
from gpu_barrier.engines.simulation.preparing.steps import count_of_steps
from gpu_barrier.engines.simulation.tilts import objection_to_tilts
from gpu_barrier.models.base import Model


def gather(plan: Plan, moments: Moments) -> Result:
    """Return the value of the plan's trade, with its error and whatever else the trade's rule reports."""
    if not np.isfinite(moments.scatter).all():
        raise InputError(
            "The payoff is not a finite number on some paths. Check it, and the size of vol and maturity."
        )
    value, error = plan.value(moments), plan.error(moments)
    _warn_of_error_and_bias(plan, value, error, moments.paths)
    _warn_of_unseen_paths(plan, value, error, moments.paths)
    result = Result(
        value=value,
        error=error,
        method=plan.method.name,
        backend=plan.backend.name,
        generator=plan.backend.generator,
        paths=moments.paths,
        seed=plan.method.seed,
        steps=_steps_to_report(plan),
        bias=plan.bias,
    )
    return plan.trade.completed(
        plan.trade.report(result, _report_means(moments, plan.scheme.weight)), plan.model
    )


def is_too_wide(trade: Trade, model: Model, paths: int) -> bool:
    """Return whether much of the value's variance lies on paths that so small a sample will not reach.

    A lognormal's variance comes from paths that lie two standard deviations out for each of its own.
    """
    return (
        trade.is_unbounded and model.lognormal and _final_variance(trade, model) > max(math.log(paths) / 2, 1)
    )


def _final_variance(trade: Trade, model: Model) -> float:
    return model.variance(np.array([trade.maturity])).max()


def _report_means(moments: Moments, weight: float) -> ReportMeans:
    reports = {name: moments[name] for name in moments.places}
    return ReportMeans(
        {name: each.mean for name, each in reports.items()},
        {name: each.error(weight) for name, each in reports.items()},
        Sample({name: each.variance for name, each in reports.items()}, moments.paths, weight),
    )


def _steps_to_report(plan: Plan) -> int | None:
    """Return the number of time steps, or None where the paths are exact on the contract's own dates."""
    timeline = plan.trade.timeline
    has_more_than_asked = timeline.continuous and (plan.scheme.tilts or timeline.side)
    if has_more_than_asked or not plan.model.is_gaussian:
        return count_of_steps(timeline)
    return plan.scheme.steps if timeline.continuous else None


def _warn_of_error_and_bias(plan: Plan, value: float, error: float, paths: int) -> None:
    method, goal = plan.method, plan.method._target_error(value)
    if plan.bias is not None and plan.bias > 1.1 * max(error, goal):
        limit = f"By default there are at most {plan.most_steps:,} steps: give more."
        warn(
            f"The bias from {_steps_to_report(plan):,} steps ({plan.bias:.2g}) may exceed the standard error "
            f"({error:.2g}). {'Give more steps.' if method.steps else limit}"
        )
    if method._has_tolerance and error > goal:
        warn(f"The standard error is {error:.2g}, not yet {goal:.3g}, after all {paths:,} paths.")


def _warn_of_unseen_paths(plan: Plan, value: float, error: float, paths: int) -> None:
    trade, variance = plan.trade, _final_variance(plan.trade, plan.model)
    could_hit = variance > 0 and any(claim.schedule.can_still_hit for claim in trade.claims)
    if trade.needs_a_hit and could_hit and abs(value) < plan.size / paths / 2:
        paid = "" if trade.is_probability else " and was paid"
        can_tilt = plan.method.sampler != "importance" and not objection_to_tilts(trade)
        remedy = "Use sampler importance." if can_tilt else "Give more paths, or use another method."
        warn(
            f"Out of {paths:,}, no path hit{paid}. That shows only that the value is below about "
            f"{3 * error:.2g}. {remedy}"
        )
    if is_too_wide(trade, plan.model, paths):
        warn(
            f"With vol times root of time at {math.sqrt(variance):.2g}, much of this value lies on paths "
            "too rare to sample. The value and its error may both be too low."
        )
