"""This module measures the bias of monitoring a continuous barrier on a finite number of time steps.

Each source of bias has control runs: other schemes, which a pilot run walks on the same draws as the scheme
itself. Some controls bracket the truth, so the mean gap to them is a bound on the bias. The others only lie
nearer to the truth or further from it, so the gap between the means is an estimate.
"""

from dataclasses import dataclass, replace

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.layout import VALUE
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.core.methods import DEFAULT_PATHS
from gpu_barrier.engines.simulation.planning.pilot import Pilot, share_of
from gpu_barrier.engines.simulation.preparing.steps import on_steps
from gpu_barrier.engines.simulation.scheme import Scheme
from gpu_barrier.models.base import Model
from gpu_barrier.programs.bridges import Joint


@dataclass(frozen=True)
class Source:
    """A source of bias has the schemes that measure it, by name."""

    controls: dict[str, Scheme]
    brackets: bool
    """Whether the true value lies between the controls."""


def sources_of_bias(trade: Trade, model: Model, scheme: Scheme) -> list[Source]:
    timeline, wanted = trade.timeline, trade.statistics
    if not timeline.continuous or not trade.maturity:
        return []
    if "share_inside" in wanted:
        halves = {"odd steps": replace(scheme, thinned=0), "even steps": replace(scheme, thinned=1)}
        return [Source(halves, brackets=False)]

    watched = np.empty(0, int) if timeline.touched else trade.barrier_assets
    are_dependent = not np.array_equal(model.correlations[np.ix_(watched, watched)], np.eye(len(watched)))
    are_dependent |= bool(timeline.side) and len(watched) > 1  # Within one step, either may hit first.
    has_extremes = bool(wanted & {"low", "high"})
    discounts = model.discount(np.append(model.breakpoints(timeline.lag), [0, 1]), timeline.lag)
    pays_at_the_hit = "hit_price" in wanted or ("hit_discount" in wanted and bool(np.ptp(discounts)))

    sources = []
    if scheme.correction == "bridge" and are_dependent:  # Shevchenko (2003), arXiv 0904.1157
        bounds = {"least": replace(scheme, joint=Joint.LEAST), "most": replace(scheme, joint=Joint.MOST)}
        sources.append(Source(bounds, brackets=True))
    if scheme.correction != "bridge" and (len(watched) or has_extremes):
        sources.append(Source({"correction": _other_correction(scheme, are_dependent)}, brackets=False))
    if (len(watched) and pays_at_the_hit) or (has_extremes and model.has_moving_map):
        ends = {"early": replace(scheme, timing=0.0), "late": replace(scheme, timing=1.0)}
        sources.append(Source(ends, brackets=True))
    if len(watched) and model.has_moving_map:
        sources.append(Source({"bent": replace(scheme, bent=True)}, brackets=True))
    return sources


def monitoring_bias(pilot: Pilot, scheme: Scheme) -> tuple[float, float]:
    """Return the bias of a scheme's monitoring, and the standard error of the whole simulation."""
    sources, trade = (
        sources_of_bias(pilot.trade, pilot.model, scheme),
        on_steps(pilot.trade, pilot.model, scheme),
    )
    controls = {name: control for source in sources for name, control in source.controls.items()}
    bracketing = {name for source in sources if source.brackets for name in source.controls}

    def gaps(value: Array, *others: Array) -> dict[str, Array]:
        signed = {name: other - value for name, other in zip(controls, others, strict=True)}
        return {VALUE: value} | {
            name: np.abs(gap) if name in bracketing else gap for name, gap in signed.items()
        }

    # An estimate is the difference of two noisy means, and needs more paths than a bound does.
    paths = pilot.method.paths or DEFAULT_PATHS
    count = share_of(paths, 32 if all(source.brackets for source in sources) else 4, most=2**20)
    moments = pilot.walk(
        [pilot.prepared(trade, each) for each in (scheme, *controls.values())], gaps, range(count)
    )

    bias = sum(_unseen_crossings(claim, pilot.model) for claim in trade.claims)
    for source in sources:
        found = [(abs(moments[name].mean.item()), moments[name].error(0).item()) for name in source.controls]
        bias += max(gap + 2 * error if source.brackets else max(gap, error) for gap, error in found)
    return float(bias), pilot.final_error(moments[VALUE], scheme, paths)


def _other_correction(scheme: Scheme, are_dependent: bool) -> Scheme:
    """Return the control for a scheme without bridges. Bridges are exact, unless the assets are dependent."""
    if not are_dependent:
        return replace(scheme, correction="bridge")
    return replace(scheme, thinned=0) if scheme.correction == "bgk" else replace(scheme, correction="bgk")


def _unseen_crossings(claim: Claim, model: Model) -> float:
    """Return the bias in the time spent inside a range that no control run can show.

    Where drift outruns noise, all paths enter and leave the range in the same time steps. Each crossing may
    then be half a step off, in ways that the controls share.
    """
    if "share_inside" not in claim.statistics:
        return 0.0
    walk = model.walk(claim.schedule)
    starts, ends = np.array([walk.lower_start, walk.upper_start]), np.array([walk.lower, walk.upper])
    crossed, spread = np.sign(starts) != np.sign(ends), np.sqrt(walk.variance)
    travel = np.abs(np.subtract(ends, starts, out=np.zeros_like(ends), where=crossed))
    uncertain_time = ((travel > spread) * walk.duration[:, None]).sum()
    return float(claim.size(model.spots) * uncertain_time / claim.schedule.maturity / 2)
