"""The planner makes every choice of a simulation: its sampler, its time steps and any exercise policy."""

from dataclasses import replace

import numpy as np

from gpu_barrier.backends.choose import choose
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.core.errors import warn
from gpu_barrier.core.methods import DEFAULT_PATHS, MonteCarlo
from gpu_barrier.core.progress import Progress
from gpu_barrier.engines.simulation.plan import Plan
from gpu_barrier.engines.simulation.planning.control_runs import monitoring_bias, sources_of_bias
from gpu_barrier.engines.simulation.planning.importance.choose import tilts_for
from gpu_barrier.engines.simulation.planning.pilot import Pilot
from gpu_barrier.engines.simulation.planning.regression import with_policy
from gpu_barrier.engines.simulation.planning.step_bias import StepBias
from gpu_barrier.engines.simulation.preparing.sobol import MOST_DIMENSIONS
from gpu_barrier.engines.simulation.preparing.steps import on_steps
from gpu_barrier.engines.simulation.scheme import Scheme
from gpu_barrier.engines.simulation.tilts import LEAST_FLOAT32_WEIGHT
from gpu_barrier.models.base import Model

FEWEST_STEPS = 4
"""The steps of a scheme with no bias. One would do, but a pinned simulation would then repeat the formula."""

FEWEST_BIASED_STEPS = 16

MOST_STEPS = 1024
"""The most steps that a pilot run may choose under a Gaussian model, when the user gives none."""

MOST_INEXACT_STEPS, MOST_INEXACT_SOBOL_STEPS = 4096, 512
"""The limits where the model's own steps leave a bias. Sobol points would want many, and be slow."""


def make_plan(
    trade: Trade,
    model: Model,
    method: MonteCarlo,
    backend: Backend | None = None,
    progress: Progress | None = None,
    known_error: float | None = None,
) -> Plan:
    """Return a plan whose bias is below its standard error, as far as the limit on the steps allows.

    Pilot runs estimate the standard error that the simulation will have, unless `known_error` gives it.
    """
    _warn_of_idle_settings(trade, model, method)
    backend = backend or choose(method.backend, method.threads)
    trade = trade.map(lambda claim: with_policy(claim, model, method, backend))
    pilot, most = (
        Pilot(trade, model, method, backend, progress, known_error),
        _most_steps(trade, model, method),
    )
    scheme, bias = _with_enough_steps(_first_scheme(trade, model, method), pilot, most)
    return Plan(
        trade=on_steps(trade, model, scheme),
        model=model,
        scheme=replace(scheme, smoothing="linear") if method.sampler == "sobol" else scheme,
        method=method,
        backend=backend,
        bias=bias,
        most_steps=most,
    )


def _warn_of_idle_settings(trade: Trade, model: Model, method: MonteCarlo) -> None:
    if trade.timeline.continuous:
        return
    if model.is_gaussian and (method.steps or method.correction != "bridge"):
        warn("steps and correction are for continuous monitoring, and have no effect on dates.")
    elif method.correction != "bridge":
        warn("correction is for continuous monitoring, and has no effect on dates.")


def _first_scheme(trade: Trade, model: Model, method: MonteCarlo) -> Scheme:
    """Return the scheme that the user's settings ask for, on as few steps as they allow."""
    tilts = tilts_for(trade, model, method.paths or DEFAULT_PATHS) if method.sampler == "importance" else None
    return Scheme(
        precision="float64" if tilts and tilts.weight < LEAST_FLOAT32_WEIGHT else method.precision,
        correction=method.correction,
        steps=method.steps or FEWEST_STEPS,
        seed=method.seed,
        antithetic=method.sampler == "antithetic",
        tilts=tilts,
    )


def _with_enough_steps(scheme: Scheme, pilot: Pilot, most: int) -> tuple[Scheme, float | None]:
    """Return the scheme on enough steps to hide its bias, and that bias, or None if it has none.

    The bias has two parts: that of the model's own steps, and that of monitoring a continuous barrier.
    """
    trade, model, method = pilot.trade, pilot.model, pilot.method
    has_monitoring_bias = bool(sources_of_bias(trade, model, scheme))
    has_step_bias = not model.is_gaussian and trade.maturity > 0
    if not (has_monitoring_bias or has_step_bias):
        return scheme, None

    scheme = replace(scheme, steps=method.steps or FEWEST_BIASED_STEPS)
    if has_step_bias:
        stepping = StepBias(pilot, share=0.5 if has_monitoring_bias else 0.9)
        scheme, measured = stepping.enough_steps(scheme, most)
        if not has_monitoring_bias:
            return scheme, measured.bias_at(stepping.coarseness(scheme))
    while True:
        bias, error = monitoring_bias(pilot, scheme)
        bias += measured.bias_at(stepping.coarseness(scheme)) if has_step_bias else 0
        if method.steps or bias <= error or scheme.steps >= most:
            return scheme, bias
        # No bias here falls faster than the square of the step, so these doublings cannot overshoot.
        doublings = max(1, int(np.log2(bias / error) / 2))
        scheme = replace(scheme, steps=min(scheme.steps << doublings, most))


def _most_steps(trade: Trade, model: Model, method: MonteCarlo) -> int:
    """Return the most steps that a pilot run may choose when the user gives none."""
    if method.sampler != "sobol":
        return MOST_STEPS if model.is_gaussian else MOST_INEXACT_STEPS
    most, timeline = MOST_STEPS if model.is_gaussian else MOST_INEXACT_SOBOL_STEPS, trade.timeline
    # Each of the contract's dates may add a row, a step of no length and a step to skip.
    others = 3 * (len(timeline.times) + len(trade.fixings) + len(model.breakpoints(timeline.lag)))
    return min(most, max(MOST_DIMENSIONS // (model.assets * model.draws) - others, FEWEST_BIASED_STEPS))
