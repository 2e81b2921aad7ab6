"""A plan holds every choice of one simulation. The first stage makes it, and the later stages read it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.core.methods import MonteCarlo
from gpu_barrier.engines.simulation.moments import Moments
from gpu_barrier.engines.simulation.scheme import Scheme
from gpu_barrier.models.base import Model


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    trade: Trade
    """The trade, with a row in its schedule for every time step, and with any exercise policy."""
    model: Model
    scheme: Scheme
    method: MonteCarlo
    backend: Backend
    bias: float | None = None
    """A bound on the bias that the time steps leave, or an estimate of it. None if they leave none."""
    most_steps: int | None = None
    """The most steps that the pilot runs could have chosen."""

    @cached_property
    def size(self) -> float:
        """Return roughly the most that the luck of one path can move the sum over the paths."""
        return self.trade.size(self.model) * self.scheme.weight

    def value(self, moments: Moments) -> float:
        return float(moments[self.trade.value_report].mean[-1])

    def variance(self, moments: Moments) -> float:
        """Return the variance of the value over one path."""
        return float(moments[self.trade.value_report].variance[-1])

    def sampling_error(self, moments: Moments) -> float:
        """Return the standard error of the value."""
        error, trade = float(moments[self.trade.value_report].error(self.size)[-1]), self.trade
        if not (
            moments.is_of_scrambles
            and trade.timeline.continuous
            and trade.is_unbounded
            and self.model.lognormal
        ):
            return error
        # Each scramble has one point in the far tail of the price. The spread of that point's payoff is
        # most of the error, and is so skewed that sixteen scrambles often show only a third of it.
        spread = math.sqrt(self.model.variance(np.array([trade.maturity])).max())
        edge = -ndtri(1 / moments.paths_each)
        tail = self.size * math.exp(min(spread * edge, 700)) * spread / edge
        return max(error, tail / moments.paths_each / math.sqrt(moments.samples))

    def error(self, moments: Moments) -> float:
        """Return the error to report. Sobol points can get below the rounding error that all paths share."""
        rounding = np.finfo(self.scheme.precision).eps * abs(moments[self.trade.value_report].mean[-1])
        return max(self.sampling_error(moments), float(rounding))
