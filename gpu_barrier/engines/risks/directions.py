"""This module decides how far to bump each input that a model lists.

A bump must be small against the scale on which the value varies with its input. The scale of a model's own
parameter comes from the model. That of a spot, a vol, a rate or the time depends on the trade as well.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.engines.risks.keys import Bump, Wanted
from gpu_barrier.market.inputs import Input, Kind, Move, Room
from gpu_barrier.models.base import Model

GREEKS = (Kind.SPOT, Kind.VOL, Kind.RATE, Kind.TIME)
"""The kinds of input that have Greeks. The other kinds are bumped only for sensitivities."""

TINY = 1e-2
"""A scale below this share of the usual one needs bumps so small that rounding spoils them."""

FINEST = 1e-7
"""No scale is taken to be below this share of the usual one."""

RUNG = 8.0
"""When several scales are tried for one input, each is this many times the one before."""

NUDGE = 1 / 300
"""The share of its scale by which an input moves where one plain difference must give its derivative."""


@dataclass(frozen=True)
class Direction:
    """A direction is an input, with the scale of its bumps and the room that it has on each side."""

    input: Input
    scale: float
    usual: float
    """The scale in an ordinary market. At a very low vol the value may be smooth on this one too."""
    down: float = math.inf
    up: float = math.inf

    @property
    def is_sharp(self) -> bool:
        """Return whether the value varies on a far smaller scale than usual, as it does on expiry day."""
        return self.scale < TINY * self.usual

    @property
    def scales(self) -> list[float]:
        """Return the scales to try, from the finest up to the usual one."""
        rungs = math.ceil(math.log(self.usual / self.scale, RUNG)) if self.is_sharp else 0
        return [self.scale, *(min(self.scale * RUNG**rung, self.usual) for rung in range(1, rungs + 1))]

    def bump(self, by: float) -> Bump:
        return (Move(self.input, by),) if by else ()

    def offsets(self, step: float, half: int) -> Array:
        """Return 2 * half + 1 even moves: centred if there is room, and otherwise on the roomier side."""
        if min(self.down, self.up) > half * step:
            return np.arange(-half, half + 1) * step
        one_sided_step = min(step, max(self.down, self.up) / 8)
        return np.arange(2 * half + 1) * math.copysign(one_sided_step, self.up - self.down)


def directions(trade: Trade, model: Model, wanted: Wanted) -> list[Direction]:
    """Return a direction for each of the model's inputs that the wanted risks need, in order of kind."""
    scales, kinds = _Scales(trade, model), list(GREEKS if wanted == "greeks" else Kind)
    found = (scales.direction(*listed) for listed in model.inputs(trade.maturity) if listed[0].kind in kinds)
    return sorted(found, key=lambda direction: kinds.index(direction.input.kind))


class _Scales:
    """This class works out the scales on which a trade's value varies with the market's inputs."""

    def __init__(self, trade: Trade, model: Model) -> None:
        self._trade, self._model, self._least_vols = trade, model, model.least_vols.tolist()
        year, end = model.price_map(np.ones(1)), model.price_map(np.array([trade.maturity]))
        self._spread, self._drift = np.sqrt(end.variance[0]), np.abs(end.mean[0])
        if model.lognormal:
            self._price_per_position, self._usual = year.scale[0], np.full(model.assets, 0.1)
        else:
            usual = np.maximum(0.1 * np.abs(model.spots), np.sqrt(year.variance[0]))
            self._price_per_position, self._usual = np.ones(model.assets), np.where(usual > 0, usual, 1)
        finest = np.min([_spot_scale(claim, model) for claim in trade.claims], axis=0)
        self._spot_scales = np.clip(finest, FINEST * self._usual, 5 * self._usual)

    def direction(self, input: Input, room: Room) -> Direction:
        match input.kind:
            case Kind.SPOT:
                return self._spot(input)
            case Kind.VOL:
                return replace(self._vol(input), down=room.down)
            case Kind.VOL_PILLAR:
                level = self._vol(input)
                scale = max(min(level.scale, room.down, room.up), FINEST * level.usual)
                return Direction(input, scale, level.usual, room.down, room.up)
            case Kind.RATE | Kind.RATE_PILLAR | Kind.DIVIDEND:
                return self._rate(input)
            case Kind.TIME:
                return self._time(input)
        if room.scale is None:
            raise ValueError(f"Model {self._model.name} lists {input} without a scale. Give its Room one.")
        usual = room.usual or room.scale
        return Direction(input, max(room.scale, FINEST * usual), usual, room.down, room.up)

    def _spot(self, input: Input) -> Direction:
        asset, in_price = input.asset, self._price_per_position[input.asset]
        down, up = _room_of_spot(self._trade, asset, self._model.spots[asset])
        return Direction(input, self._spot_scales[asset] * in_price, self._usual[asset] * in_price, down, up)

    def _vol(self, input: Input) -> Direction:
        usual, spread = self._usual[input.asset], self._spread[input.asset]
        scale = max(self._least_vols[input.asset], FINEST * usual) / max(1, self._model.lognormal * spread)
        return Direction(input, scale, usual)

    def _rate(self, input: Input) -> Direction:
        """Return a rate's direction. It moves the forward, which matters more if the spread is small."""
        usual = 0.1 / max(self._trade.maturity, 1e-2)
        share = float(np.clip(self._spread / self._usual, FINEST, 1).min()) if self._model.lognormal else 1.0
        return Direction(input, usual * share, usual)

    def _time(self, input: Input) -> Direction:
        """Return the time's direction. Today may move up to the first date on which anything happens."""
        timeline = self._trade.timeline
        first = min(
            timeline.times[timeline.times > 0].min(initial=np.inf),
            self._trade.fixings[0],
            self._model.breakpoints(timeline.lag).min(initial=np.inf),
        )
        noise_over_drift = float(np.clip(self._spread / np.maximum(self._drift, 1e-300), FINEST, 1).min())
        return Direction(input, (first or 1e-6) * noise_over_drift, first or 1e-6, up=first)


def _spot_scale(claim: Claim, model: Model) -> Array:
    """Return the standard deviation of each position on the first date on which something is decided."""
    schedule = claim.schedule
    if schedule.continuous:  # Next to a barrier, drift leaves a layer as thin as the variance over the drift.
        first = model.price_map(np.minimum(schedule.merged().times[:1], claim.fixings[0]))
        spread = np.sqrt(first.variance[0])
        return spread / (1 + np.abs(first.mean[0]) / np.maximum(spread, 1e-300))

    prices = model.price_map(schedule.times)
    if extreme := claim.running_extreme:
        distance = np.abs(prices.position(extreme.level))
    else:
        distance = np.minimum(
            *(np.abs(prices.position(levels)) for levels in (schedule.lower, schedule.upper))
        )
    by_the_barrier = np.maximum(np.sqrt(prices.variance), distance / 3).min(axis=0)
    return np.minimum(by_the_barrier, np.sqrt(model.variance(claim.fixings[:1])[0]))


def _room_of_spot(trade: Trade, asset: int, spot: float) -> tuple[float, float]:
    """Return how far the spot may fall and rise before it meets a level that is monitored today."""
    down = up = math.inf
    for level, side_if_on_it in _levels_today(trade, asset):
        if level > spot or (level == spot and side_if_on_it > 0):
            up = min(up, level - spot)
        else:
            down = min(down, spot - level)
    return down, up


def _levels_today(trade: Trade, asset: int) -> Iterator[tuple[float, int]]:
    """Yield each level that is monitored today, with 1 if it counts as above a spot that lies exactly on it.

    A spot on a barrier has hit, so it belongs to the far side. A spot on its own extreme stays on the
    near side.
    """
    for claim in trade.claims:
        if claim.schedule.continuous and not claim.schedule.touched:
            yield claim.schedule.lower[0, asset], 1
            yield claim.schedule.upper[0, asset], -1
            if claim.running_extreme:
                yield claim.running_extreme
