"""This module measures the bias of a model whose time steps are not exact, and finds how many steps hide it.

A pilot run walks each path twice on the same Brownian motion, the second time in half steps. The gap between
the two gives the bias. It is measured on few steps, where that is cheap and stands clear of the noise, and is
then scaled to more.
"""

import math
from dataclasses import dataclass, replace

from cpu_fallback.layout import VALUE
from gpu_barrier.core.methods import DEFAULT_PATHS
from gpu_barrier.engines.simulation.moments import Moments
from gpu_barrier.engines.simulation.planning.pilot import Pilot, share_of
from gpu_barrier.engines.simulation.preparing.steps import FEWEST_THINNED, count_of_steps, on_steps, thinned
from gpu_barrier.engines.simulation.scheme import Scheme

ORDER = 0.8
"""The power of the step's length at which the bias is taken to fall.

In the end the bias falls as the length itself, but on a steep smile it starts more slowly.
"""

STEPS_A_YEAR = 16
"""The time steps a year of the first measurement. On longer steps the bias need not yet fall steadily."""

FURTHEST = 4
"""A bias that stands clear of the noise is measured again before it is scaled down by more than this."""

MOST_PATHS = 2**24


@dataclass(frozen=True)
class Measurement:
    """A measurement has the mean gap between whole steps and half steps, and the standard error of that."""

    coarseness: float
    """The sum of the squared lengths of the whole steps."""
    gap: float
    noise: float

    @property
    def is_clear(self) -> bool:
        return self.gap > 2.5 * self.noise

    def at(self, coarseness: float) -> "Measurement":
        """Return the measurement scaled to other steps. All of its gap then counts as noise."""
        return Measurement(coarseness, 0, (self.gap + self.noise) * (coarseness / self.coarseness) ** ORDER)

    def bias_at(self, coarseness: float) -> float:
        """Return the bias on other steps: the sum of the gaps from halving them again and again."""
        return self.at(coarseness).noise / (1 - 2**-ORDER)


@dataclass(frozen=True, eq=False)
class StepBias:
    pilot: Pilot
    share: float
    """The share of the standard error that the time-stepping bias may reach."""

    def enough_steps(self, scheme: Scheme, most: int) -> tuple[Scheme, Measurement]:
        """Return the scheme on the user's steps or else on enough of them, with its measured bias."""
        given, first = self.pilot.method.steps, math.ceil(STEPS_A_YEAR * max(self.pilot.trade.maturity, 1))
        scheme = replace(scheme, steps=given or min(first, most))
        found, goal = self._first_measurement(scheme, first)
        if given:
            return scheme, found
        while (bias := found.bias_at(coarseness := self.coarseness(scheme))) > goal and scheme.steps < most:
            if found.is_clear and coarseness < found.coarseness / FURTHEST and bias > 1.5 * goal:
                again, goal = self._measured(scheme, coarseness)
                is_better = again.is_clear or again.bias_at(coarseness) < bias
                found = again if is_better else found.at(coarseness)
            else:
                scheme = replace(scheme, steps=min(math.ceil(1.2 * scheme.steps), most))
        return scheme, found

    def coarseness(self, scheme: Scheme) -> float:
        """Return the sum of the squared lengths of the scheme's time steps."""
        timeline = on_steps(self.pilot.trade, self.pilot.model, scheme).timeline
        return float(((timeline.times - timeline.starts) ** 2).sum())

    def _first_measurement(self, scheme: Scheme, fewest: int) -> tuple[Measurement, float]:
        """Measure a scheme of many steps on as few as a quarter of them, and return the bias to get below.

        If a barrier's dates stand in the way, they are thinned too. That changes the value a little, but not
        how the value depends on the steps.
        """
        trade = self.pilot.trade
        steps = count_of_steps(on_steps(trade, self.pilot.model, scheme).timeline)
        every = min(max(steps // max(fewest, FEWEST_THINNED), 1), FURTHEST)
        rough = replace(self, pilot=replace(self.pilot, trade=trade.map(lambda claim: thinned(claim, every))))
        fewer = replace(scheme, steps=max(scheme.steps // every, min(scheme.steps, fewest)))
        found, goal = rough._measured(fewer, coarseness := self.coarseness(scheme))
        if steps >= FEWEST_THINNED:
            return found, goal
        # On few steps, errors of opposite signs can leave no gap where there is still a bias.
        finer, _ = self._measured(replace(scheme, steps=FURTHEST * steps), coarseness / FURTHEST)
        return (finer if finer.is_clear and finer.bias_at(1) > found.bias_at(1) else found), goal

    def _measured(self, scheme: Scheme, coarseness: float) -> tuple[Measurement, float]:
        """Measure the scheme's gap, and return the bias to get below on steps of the given coarseness.

        If that goal is missed through noise alone, more paths are walked, which is cheaper than more steps.
        """
        pilot, method = self.pilot, self.pilot.method
        trade = on_steps(pilot.trade, pilot.model, scheme)
        in_halves = pilot.prepared(trade.with_schedules(lambda schedule: schedule.split(0.5)), scheme)
        in_wholes = pilot.prepared(
            trade.with_schedules(lambda schedule: schedule.split(0.0)), replace(scheme, paired=True)
        )

        def walked(paths: range) -> Moments:
            return pilot.walk(
                [in_halves, in_wholes], lambda halves, whole: {VALUE: whole, "gap": whole - halves}, paths
            )

        paths: float = method.paths or DEFAULT_PATHS
        moments = walked(range(share_of(paths, 32, MOST_PATHS)))
        found, goal = self._reading(moments, scheme, paths)
        if (tolerance := method._target_error(moments[VALUE].mean.item())) and not method.paths:
            paths = min(moments[VALUE].variance.item() / tolerance / tolerance, 8 * MOST_PATHS)
        more = range(moments.paths, share_of(paths, 8, MOST_PATHS))
        if more and found.bias_at(coarseness) > goal and found.gap < 4 * found.noise:
            return self._reading(moments + walked(more), scheme, paths)
        return found, goal

    def _reading(self, moments: Moments, scheme: Scheme, paths: float) -> tuple[Measurement, float]:
        gap, size = moments["gap"], self.pilot.trade.size(self.pilot.model) * scheme.weight
        found = Measurement(self.coarseness(scheme), abs(gap.mean.item()), gap.error(size).item())
        return found, self.share * self.pilot.final_error(moments[VALUE], scheme, max(int(paths), 1))
