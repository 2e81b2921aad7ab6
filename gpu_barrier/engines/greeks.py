"""Greeks as differences between bumped copies of a claim.

The claim is resolved once, so its levels stay where they are when the spot moves. Each bump is small
against the scale on which the value varies, and never crosses a barrier that is watched today.

Where that scale is tiny, as on expiry day or at a very low vol, rounding swamps the smallest bumps. Larger
ones are then tried in turn, for as long as they agree with all the smaller ones.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.lookback import Extreme
from gpu_barrier.contracts.parts.claim import Claim, size_of
from gpu_barrier.core.errors import UnsupportedError, warn
from gpu_barrier.core.methods import FiniteDifferences, Method, Seeded
from gpu_barrier.core.progress import reporting_to, tracked
from gpu_barrier.core.result import Result
from gpu_barrier.models.base import Model

NAMES = {"spot": ("delta", "gamma"), "vol": ("vega",), "rate": ("rho",), "time": ("theta",)}
ROUNDING = 2e-14
"""The noise in an exact value, as a share of the contract's size."""

RIPPLE = 1e-2
"""The share of a grid's error that is not smooth in the inputs, since the nodes move past the strike."""

TINY = 1e-2
"""A scale below this share of the usual one leaves too much rounding."""
FINEST = 1e-7
"""No scale is taken to be below this share."""
RUNG = 8.0
"""How much larger each bump is than the one before."""


@dataclass(frozen=True)
class Bump:
    key: str = ""
    by: float = 0.0
    asset: int = 0

    def applied(self, claims: Sequence[Claim], model: Model) -> tuple[Sequence[Claim], Model]:
        if self.key == "time":
            return [claim.later(self.by, model) for claim in claims], model.later(self.by)
        return claims, model.bumped(self.key, self.by, self.asset) if self.key else model


@dataclass(frozen=True)
class Stencil:
    greek: str
    weights: dict[Bump, float]
    rough: dict[Bump, float] = field(default_factory=dict)
    """The weights of one of lower order, by which a simulation measures its bias."""
    gain: float = 0.0
    """What becomes of a unit error in the value, if it varies on the value's own scale."""


@dataclass(frozen=True)
class Direction:
    """One input, the scale on which the value varies with it, and how far it may move each way."""

    key: str
    asset: int
    scale: float
    usual: float
    """The scale in an ordinary market. At very low volatility the value may well be smooth on this one
    too."""
    down: float = math.inf
    up: float = math.inf

    @property
    def scales(self) -> list[float]:
        """To try, from the finest up."""
        if self.scale >= TINY * self.usual:
            return [self.scale]
        rungs = math.ceil(math.log(self.usual / self.scale, RUNG))
        return [min(self.scale * RUNG**rung, self.usual) for rung in range(rungs + 1)]

    def stencils(self, step: float, half: int) -> list[Stencil]:
        """On 2 * half + 1 points: centred if there is room, and otherwise on the side that has more."""
        offsets = np.arange(-half, half + 1)
        if min(self.down, self.up) <= half * step:
            offsets = np.arange(2 * half + 2) * (1 if self.up > self.down else -1)
            step = min(step, max(self.down, self.up) / 8)
        powers = np.linalg.inv(np.vander(offsets, increasing=True))
        bumps = [
            Bump(self.key, offset * step, self.asset) if offset else Bump() for offset in offsets.tolist()
        ]
        return [
            Stencil(
                greek,
                dict(zip(bumps, (powers[order] * math.factorial(order) / step**order).tolist(), strict=True)),
            )
            for order, greek in enumerate(NAMES[self.key], 1)
        ]


class Estimate(NamedTuple):
    value: float
    truncation: float
    """Its distance from a stencil of lower order."""
    noise: float
    """What the errors of the bumped values make of it."""

    @property
    def error(self) -> float:
        return self.truncation + self.noise


def by_differences(
    result: Result,
    claims: Sequence[Claim],
    model: Model,
    method: Method,
    check: Callable[[Claim, Model, Any], None],
    solve: Callable[[Sequence[Claim], Model], Array],
) -> Result:
    """The result, with its Greeks and their errors. `solve` gives a value, and then any parts of its error
    that are known with their signs, of which a Greek has its own."""
    if isinstance(method, Seeded):
        raise UnsupportedError("is too noisy to give Greeks")

    @cache
    def answer(bump: Bump) -> Array:
        bumped = bump.applied(claims, model)
        check(claims[0], bumped[1], method)
        with reporting_to(None):  # Each bump is one of very many.
            return solve(*bumped)

    def applied(stencil: Stencil) -> Array:
        return np.sum(
            [weight * (answer(bump) - answer(Bump())) for bump, weight in stencil.weights.items()], 0
        )

    half, share = (2, 1 / 10) if isinstance(method, FiniteDifferences) else (3, 1 / 25)
    rounding = ROUNDING * size_of(claims, model)
    if isinstance(method, FiniteDifferences):
        rounding += RIPPLE * (result.error or 0)

    def estimates(direction: Direction, place: int) -> Iterator[Estimate]:
        for scale in direction.scales:
            fine, rough = (direction.stencils(share * scale, each)[place] for each in (half, half - 1))
            value, *errors = applied(fine).tolist()
            noise = rounding * sum(map(abs, fine.weights.values())) + sum(map(abs, errors))
            noise += (result.error or 0) / scale ** (place + 1)
            yield Estimate(value, abs(value - applied(rough)[0]), noise)

    greeks, found = [], []
    for direction in tracked(list(_directions(claims, model))):
        for place, greek in enumerate(NAMES[direction.key]):
            greeks.append(greek)
            found.append(_best(estimates(direction, place)))
            if math.isnan(found[-1].value):
                _warn_not_finite(greek, direction, model)
    errors = None if result.error is None else [each.error for each in found]
    return with_greeks(result, greeks, [each.value for each in found], errors)


def _best(estimates: Iterator[Estimate]) -> Estimate:
    """The least uncertain of those, from the finest up, that agree with all before them. One that does not
    has stepped over a kink or a thin layer. NaN if the differences grow without limit as the bumps shrink."""
    agreed = [next(estimates)]
    for estimate in estimates:
        finest = agreed[0]
        is_unsettled = abs(finest.value) > 10 * finest.noise and finest.truncation > 0.01 * abs(finest.value)
        if len(agreed) == 1 and is_unsettled and abs(finest.value) > 2 * abs(estimate.value):
            return Estimate(math.nan, math.nan, math.nan)
        if any(abs(estimate.value - finer.value) > finer.error + estimate.noise for finer in agreed):
            break
        agreed.append(estimate)
    return min(agreed, key=lambda estimate: estimate.error)


def _warn_not_finite(greek: str, direction: Direction, model: Model) -> None:
    which = (
        f" for asset {direction.asset + 1}" if model.assets > 1 and direction.key in ("spot", "vol") else ""
    )
    warn(
        f"{greek}{which} is not finite, and is left empty: the value has a kink or a jump here, as it does "
        "at a strike or a level when no time or no vol is left."
    )


def simulation_stencils(claims: Sequence[Claim], model: Model) -> list[Stencil]:
    """Five points each, a tenth of the scale apart."""
    stencils = []
    for direction in _directions(claims, model):
        scale = max(direction.scale, TINY * direction.usual)
        pairs = zip(*(direction.stencils(scale / 10, half) for half in (2, 1)), strict=True)
        for order, (fine, rough) in enumerate(pairs, 1):
            stencils.append(replace(fine, rough=rough.weights, gain=scale**-order))
    return stencils


def simulated_errors(stencils: Sequence[Stencil], noise: Array, gaps: Array, unseen: float) -> Array:
    """`gaps` are between each stencil and its rough one. On a scale of ten steps the first is off by about a
    twentieth of that, and a quarter is allowed for. `unseen` is the error in the value that no spread among
    the paths can show."""
    return np.sqrt(noise**2 + (gaps / 4) ** 2 + np.square([unseen * each.gain for each in stencils]))


def with_greeks(
    result: Result, greeks: Sequence[str], values: Sequence[float], errors: Sequence[float] | None
) -> Result:
    fields: dict[str, Any] = {}
    for suffix, numbers in (("", values), ("_error", errors or ())):
        for greek, number in zip(greeks, numbers, strict=False):
            fields.setdefault(greek + suffix, []).append(float(number) + 0.0)
    fields = {name: tuple(each) if len(each) > 1 else each[0] for name, each in fields.items()}
    return replace(result, **fields)


def _directions(claims: Sequence[Claim], model: Model) -> Iterator[Direction]:
    schedule = claims[0].schedule
    maturity, year = schedule.maturity, model.price_map(np.ones(1))
    ends = model.price_map(schedule.times[-1:])
    spread, drift = np.sqrt(ends.variance[0]), np.abs(ends.mean[0])
    # A move of the Gaussian coordinate, in price.
    in_price = year.scale[0] if model.lognormal else np.ones(model.assets)
    usual = (
        np.full(model.assets, 0.1)
        if model.lognormal
        else np.maximum(0.1 * np.abs(model.spots), np.sqrt(year.variance[0]))
    )
    usual = np.where(usual > 0, usual, 1)

    scales = np.clip(
        np.min([_spot_scale(claim, model) for claim in claims], axis=0), FINEST * usual, 5 * usual
    )
    for asset in range(model.assets):
        room = _room(claims, asset, model.spots[asset])
        yield Direction("spot", asset, scales[asset] * in_price[asset], usual[asset] * in_price[asset], *room)
    for asset, least in enumerate(model.least_vols.tolist()):
        yield Direction(
            "vol",
            asset,
            max(least, FINEST * usual[asset]) / max(1, model.lognormal * spread[asset]),
            usual[asset],
            down=least,
        )

    sharpness = float(np.clip(spread / usual, FINEST, 1).min()) if model.lognormal else 1.0
    yield Direction("rate", 0, 0.1 * sharpness / max(maturity, 1e-2), 0.1 / max(maturity, 1e-2))
    first = min(
        schedule.times[schedule.times > 0].min(initial=np.inf),
        claims[0].fixings[0],
        model.bends.min(initial=np.inf),
    )
    carried = float(np.clip(spread / np.maximum(drift, 1e-300), FINEST, 1).min())
    yield Direction("time", 0, (first or 1e-6) * carried, first or 1e-6, up=first)


def _spot_scale(claim: Claim, model: Model) -> Array:
    """For each asset, in the Gaussian coordinate: the spread by the first date on which something is
    decided."""
    schedule = claim.schedule
    prices = model.price_map(schedule.times)
    spread = np.sqrt(prices.variance)
    if schedule.continuous:  # Next to a barrier, drift leaves a layer as thin as the variance over the drift.
        own = schedule.merged().times[:1]
        first = model.price_map(np.minimum(own, claim.fixings[0]))
        return np.sqrt(first.variance[0]) / (
            1 + np.abs(first.mean[0]) / np.maximum(np.sqrt(first.variance[0]), 1e-300)
        )
    distance = np.minimum(np.abs(prices.position(schedule.lower)), np.abs(prices.position(schedule.upper)))
    if isinstance(claim, Extreme):
        distance = np.abs(prices.position(claim.so_far))
    return np.minimum(
        np.maximum(spread, distance / 3).min(axis=0), np.sqrt(model.variance(claim.fixings[:1])[0])
    )


def _room(claims: Sequence[Claim], asset: int, spot: float) -> tuple[float, float]:
    """How far the spot may fall and rise before it meets a level that is watched today."""
    down = up = math.inf
    for claim in claims:
        if claim.schedule.continuous and not claim.schedule.touched:
            # A spot on a barrier has hit, so it belongs to the far side. One on its extreme stays on the
            # near side.
            walls = [(claim.schedule.lower[0, asset], 1), (claim.schedule.upper[0, asset], -1)]
            walls += [(claim.so_far, claim.side)] if isinstance(claim, Extreme) else []
            for level, side_if_level in walls:
                if level > spot or (level == spot and side_if_level > 0):
                    up = min(up, level - spot)
                else:
                    down = min(down, spot - level)
    return down, up
