"""This module has Jäckel's (2006) copula approximations for several assets, his equations 5 to 8.

Each asset's own density of surviving paths is exact. A Gaussian copula joins these marginals, by mapping each
onto a range of one of several correlated normals. In the plain form that range is the lowest part of the
normal's distribution, and in the shifted form it is the part between the barriers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, ndtri
from scipy.stats import multivariate_normal, qmc

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.chance import Chance
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.legs import Legs
from gpu_barrier.core.errors import UnsupportedError, warn
from gpu_barrier.core.methods import Copula, ShiftedCopula
from gpu_barrier.core.progress import tracked
from gpu_barrier.core.result import Result
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.engines.exact.outcome import Ask
from gpu_barrier.engines.exact.straight import is_straight
from gpu_barrier.engines.exact.valuation import outcome_of
from gpu_barrier.engines.forms import entry_for
from gpu_barrier.engines.multivariate import normal_box
from gpu_barrier.formulas import normal
from gpu_barrier.market.correlation import lower_factor
from gpu_barrier.models.base import Model

REACH = 7.0
"""How many standard deviations a marginal extends on a side that has no nearer barrier."""
KNOTS = 401
"""The number of points in the spline of a marginal's distribution function."""
POINTS, BATCH = 2**20, 2**14
"""The number of quasi-random points in an integral, and how many a payoff's integral draws at once."""


def check(claim: Claim, model: Model, method: Copula) -> None:
    schedule = claim.schedule
    if model.assets == 1:
        raise UnsupportedError("joins several assets, and here there is one")
    entry_for(claim, VALUES)
    if not schedule.counts_any_hit:
        raise UnsupportedError("takes neither hit_side nor hit_needs all")
    if claim.statistics or claim.is_passage:
        raise UnsupportedError("cannot tell when a hit comes, as a passage or a payment at the hit needs")
    if len(schedule.merged().times) > 1:
        raise UnsupportedError("needs levels that stay the same until maturity")
    if schedule.continuous and model.has_moving_map:
        raise UnsupportedError("has no marginals for a continuous barrier under a shift that grows")
    if not model.variance(schedule.times[-1:]).all():
        raise UnsupportedError("needs some volatility and some time")


def solve(claim: Claim, model: Model, method: Copula) -> Result:
    value = entry_for(claim, VALUES)(claim, model, method)
    if claim.schedule.can_still_hit and not np.array_equal(model.correlations, np.eye(model.assets)):
        warn(
            "The copulas are rough approximations: on Jäckel's corridors a probability is off by up to 0.07."
        )
    return Result(value=float(value), error=None, method=method.name)


def _probability(claim: Chance, model: Model, method: Copula) -> float:
    return 1 - _Joined.of(claim.schedule, model, method).survival


def _price(claim: Legs, model: Model, method: Copula) -> float:
    """Return the sum of the legs' values.

    A leg that is paid after a hit is worth what all paths would get, less what the survivors would.
    """
    claim = claim.from_today()
    schedule, value = claim.schedule, 0.0
    alive = _Joined.of(schedule, model, method)
    for leg in tracked(claim.legs):
        part = Legs(schedule, (leg,), claim.basket)
        surviving = alive.expectation(part, model) if leg.reads_price else leg.cash * alive.survival
        if leg.when == "if hit":
            everyone = _Joined.of(schedule.without_levels(), model, method) if leg.reads_price else None
            surviving = (everyone.expectation(part, model) if everyone else leg.cash) - surviving
        value += surviving * model.discount(schedule.times[-1:], schedule.lag).item()
    return value


VALUES: dict[type[Claim], Callable[[Any, Model, Copula], float]] = {Chance: _probability, Legs: _price}
"""The function that values each form of claim."""


def density(claim: Chance, model: Model, method: Copula, positions: Array) -> Array:
    """Return the density of the survivors at final positions of shape (points, assets), by equation 7."""
    joined = _Joined.of(claim.schedule, model, method)
    if np.linalg.eigvalsh(joined.correlation)[0] < 1e-9:
        raise UnsupportedError("has no density when the correlation matrix is singular")
    if not joined.survival:
        return np.zeros(len(positions))
    normals, heights = np.transpose(
        [marginal.at(column) for marginal, column in zip(joined.marginals, positions.T, strict=True)],
        (1, 2, 0),
    )
    coupling = multivariate_normal.logpdf(normals, cov=joined.correlation) + (
        normals**2 / 2 + np.log(normal.ROOT_TWO_PI)
    ).sum(axis=1)
    return np.exp(coupling) * heights.prod(axis=1)


class _Marginal:
    """A marginal maps one asset's surviving paths onto the range `low` to `high` of a standard normal.

    `room` is the probability of that range. A position is the model's driftless coordinate at maturity.
    """

    def __init__(self, schedule: Schedule, model: Model, shifted: bool) -> None:
        if schedule.continuous:
            schedule = model.with_breakpoints(schedule.merged())
        walk = model.walk(schedule)
        spread = np.sqrt(walk.variance[-1, 0])
        left = max(walk.lower[-1, 0], -REACH * spread)
        right = min(walk.upper[-1, 0], (REACH + model.lognormal * spread) * spread)
        self.knots = np.linspace(left, right, KNOTS) if left < right else np.zeros(1)
        self._outcome = outcome_of(Ask(walk, rare_hits=False, kinks=tuple(self.knots)))
        self._has_formula = walk.continuous and is_straight(walk)
        self.survival = float(self._outcome.survival[-1]) if left < right and not schedule.touched else 0.0
        if shifted:  # Equation 8
            self.low, self.high = walk.lower_start[0, 0] / spread, walk.upper_start[0, 0] / spread
        else:
            self.low, self.high = -np.inf, ndtri(self.survival)
        self.room = float(normal.between(self.low, self.high))

    @cached_property
    def _share_below(self) -> CubicSpline:
        """Return the distribution function of the final position, given survival."""
        ending: Callable[..., Array] = self._outcome.ending
        if self._has_formula:  # The closed form takes all the knots at once.
            below = ending(-np.inf, self.knots, False)[0]
        else:
            below = np.array([ending(-np.inf, knot, False)[0] for knot in self.knots])
        return CubicSpline(self.knots, below / self.survival)

    def at(self, positions: Array) -> tuple[Array, Array]:
        """Return the normal to which each position maps, and the marginal density there."""
        within = np.clip(positions, self.knots[0], self.knots[-1])
        uniform = np.clip(ndtr(self.low) + self.room * self._share_below(within), 1e-15, 1 - 1e-15)
        return ndtri(uniform), (within == positions) * self.survival * self._share_below(within, 1).clip(0)

    def position(self, normals: Array) -> Array:
        """Return the position to which each value of the normal maps back."""
        return np.interp((ndtr(normals) - ndtr(self.low)) / self.room, *self._inverse)

    @cached_property
    def _inverse(self) -> tuple[Array, Array]:
        positions = np.linspace(self.knots[0], self.knots[-1], 40 * KNOTS)
        return np.maximum.accumulate(self._share_below(positions)), positions


@dataclass(frozen=True, eq=False)
class _Joined:
    """The marginals are joined by a Gaussian copula, with the correlation of the final positions."""

    marginals: list[_Marginal]
    correlation: Array
    maturity: Array
    seed: int

    @classmethod
    def of(cls, schedule: Schedule, model: Model, method: Copula) -> "_Joined":
        each = (np.array([asset]) for asset in range(model.assets))
        marginals = [
            _Marginal(schedule.of_assets(one), model.of_assets(one), isinstance(method, ShiftedCopula))
            for one in each
        ]
        deviation = model.walk(model.with_breakpoints(schedule)).deviation
        shares = deviation / np.sqrt((deviation**2).sum(axis=0))
        return cls(marginals, model.correlations * (shares.T @ shares), schedule.times[-1:], method.seed)

    @cached_property
    def _box(self) -> Array:
        return np.array([(marginal.low, marginal.high) for marginal in self.marginals]).T

    @cached_property
    def survival(self) -> float:
        if not all(marginal.survival and marginal.room for marginal in self.marginals):
            return 0.0
        inside = normal_box(
            self._box[0], self._box[1], self.correlation, np.random.default_rng(self.seed), POINTS
        )
        survival = inside * float(np.prod([marginal.survival / marginal.room for marginal in self.marginals]))
        if survival > 1 + 1e-4:
            raise UnsupportedError(f"breaks down here, with a probability of survival of {survival:.3g}")
        return min(survival, 1.0)

    def expectation(self, claim: Legs, model: Model) -> float:
        """Return the mean payment of the claim's one leg, counting paths that hit as zero.

        The integral is taken on Sobol points, with one dimension for each asset.
        """
        if not self.survival:
            return 0.0
        points, factor = qmc.Sobol(model.assets, bits=52, rng=self.seed), lower_factor(self.correlation)
        final, total, count = model.price_map(self.maturity), 0.0, 0
        for _ in tracked(range(POINTS // BATCH)):
            normals = ndtri(points.random(BATCH) + 2.0**-53) @ factor.T
            normals = normals[((self._box[0] < normals) & (normals < self._box[1])).all(axis=1)]
            positions = np.transpose(
                [
                    marginal.position(column)
                    for marginal, column in zip(self.marginals, normals.T, strict=True)
                ]
            )
            total += claim.legs[0].amount(claim.underlying(final.price(positions).T)).sum()
            count += len(normals)
        if count < 100 and self.survival > 1e-4:
            raise UnsupportedError("finds too few points inside the copula's box")
        return self.survival * total / max(count, 1)
