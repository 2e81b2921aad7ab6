"""The inputs to which a value has a risk, and the scale on which it varies with each.

A claim is resolved once, so its levels stay where they are when the spot moves.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.lookback import Extreme
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.core import checks
from gpu_barrier.market import curves
from gpu_barrier.market.correlation import room_of_pairs
from gpu_barrier.market.curves import Curve
from gpu_barrier.models.base import Model
from gpu_barrier.models.geometric import Geometric
from gpu_barrier.models.heston import RANGES, Heston
from gpu_barrier.models.local_vol import LocalVol

Wanted: TypeAlias = Literal["greeks", "sensitivities"]

Risk: TypeAlias = tuple[str | int, ...]
"""A field of the result, and the place in it, such as ("vega_by_expiry", asset, pillar)."""

TINY = 1e-2
"""A scale below this share of the usual one leaves too much rounding."""
FINEST = 1e-7
"""No scale is taken to be below this share."""
RUNG = 8.0
"""How much larger each scale is than the one before."""
NUDGE = 1 / 300
"""The share of its scale by which an input moves, where a plain difference must give its slope."""
PROBES = 3
"""How many rough moves of the quotes check the slopes of a fit against new fits."""


@dataclass(frozen=True)
class Bump:
    """As `Model.bumped` takes it, or of the time. The default changes nothing."""

    key: str = ""
    by: float = 0.0
    asset: int = 0
    place: tuple[int, ...] = ()
    then: "Bump | None" = None

    def applied(self, claims: Sequence[Claim], model: Model) -> tuple[Sequence[Claim], Model]:
        if self.key == "time":
            claims, model = [claim.later(self.by, model) for claim in claims], model.later(self.by)
        elif self.key:
            model = model.bumped(self.key, self.by, self.asset, self.place)
        return self.then.applied(claims, model) if self.then else (claims, model)


@dataclass(frozen=True, kw_only=True)
class Direction:
    """One input, and how far it may move each way."""

    risk: Risk
    key: str
    asset: int = 0
    place: tuple[int, ...] = ()
    scale: float
    usual: float
    """The scale in an ordinary market. At very low volatility the value may well be smooth on this one
    too."""
    down: float = math.inf
    up: float = math.inf

    @property
    def is_sharp(self) -> bool:
        return self.scale < TINY * self.usual

    @property
    def scales(self) -> list[float]:
        """To try, from the finest up."""
        rungs = math.ceil(math.log(self.usual / self.scale, RUNG)) if self.is_sharp else 0
        return [self.scale, *(min(self.scale * RUNG**rung, self.usual) for rung in range(1, rungs + 1))]

    def bump(self, by: float) -> Bump:
        return Bump(self.key, by, self.asset, self.place) if by else Bump()

    def offsets(self, step: float, half: int) -> Array:
        """2 * half + 1 of them: centred if there is room, and otherwise on the side that has more."""
        if min(self.down, self.up) > half * step:
            return np.arange(-half, half + 1) * step
        return np.arange(2 * half + 1) * math.copysign(
            min(step, max(self.down, self.up) / 8), self.up - self.down
        )


def directions(claims: Sequence[Claim], model: Model, wanted: Wanted) -> list[Direction]:
    greeks = list(_of_greeks(claims, model))
    if wanted == "greeks":
        return greeks
    vols, (rate, _) = greeks[model.assets : -2], greeks[-2:]
    return [*greeks, *_of_curves(model, vols, rate), *_of_pairs(model), *_of_parameters(claims[0], model)]


def _of_greeks(claims: Sequence[Claim], model: Model) -> Iterator[Direction]:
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
        down, up = _room(claims, asset, model.spots[asset])
        sizes = {"scale": scales[asset] * in_price[asset], "usual": usual[asset] * in_price[asset]}
        yield Direction(risk=("delta", asset), key="spot", asset=asset, **sizes, down=down, up=up)
    for asset, least in enumerate(model.least_vols.tolist()):
        scale = max(least, FINEST * usual[asset]) / max(1, model.lognormal * spread[asset])
        yield Direction(
            risk=("vega", asset), key="vol", asset=asset, scale=scale, usual=usual[asset], down=least
        )

    sharpness = float(np.clip(spread / usual, FINEST, 1).min()) if model.lognormal else 1.0
    usual_rate = 0.1 / max(maturity, 1e-2)
    yield Direction(risk=("rho",), key="rate", scale=usual_rate * sharpness, usual=usual_rate)
    first = min(
        schedule.times[schedule.times > 0].min(initial=np.inf),
        claims[0].fixings[0],
        model.bends.min(initial=np.inf),
    )
    carried = float(np.clip(spread / np.maximum(drift, 1e-300), FINEST, 1).min())
    yield Direction(
        risk=("theta",), key="time", scale=(first or 1e-6) * carried, usual=first or 1e-6, up=first
    )


def _of_curves(model: Model, vols: Sequence[Direction], rate: Direction) -> Iterator[Direction]:
    terms = checks.per_asset("vol", getattr(model, "vol", None), model.assets)
    for vega, term in zip(vols, terms, strict=True) if any(isinstance(each, Curve) for each in terms) else ():
        for pillar, (down, up) in enumerate(curves.room_of_vols(term)):
            scale = max(min(vega.scale, down, up), FINEST * vega.usual)
            risk = "vega_by_expiry", vega.asset, pillar
            yield replace(vega, risk=risk, place=(pillar,), scale=scale, down=down, up=up)
    for pillar in range(len(model.rate.times) if isinstance(model.rate, Curve) else 0):
        yield replace(rate, risk=("rho_by_expiry", pillar), place=(pillar,))
    for asset in range(model.assets if isinstance(model, Geometric) else 0):
        yield replace(rate, risk=("dividend_risk", asset), key="dividend", asset=asset)


def _of_pairs(model: Model) -> Iterator[Direction]:
    """A singular matrix has none, since a pair may then have no room either way."""
    if (room := room_of_pairs(model.correlations)) is not None:
        for pair in combinations(range(model.assets), 2):
            down, up = (float(each[pair]) for each in room)
            scale = min(down, up, 0.5)
            yield Direction(
                risk=("correlation_risk", *pair),
                key="correlation",
                place=pair,
                scale=scale,
                usual=scale,
                down=down,
                up=up,
            )


def _of_parameters(claim: Claim, model: Model) -> Iterator[Direction]:
    """Heston's, and the knots of a local vol that the claim can feel, with some probes."""
    for asset in range(model.assets):
        if isinstance(model, Heston):
            for key, (least, most), usual in zip(
                RANGES._fields, RANGES, (0.01, 0.01, 1, 0.5, 0.5), strict=True
            ):
                value = getattr(model.parameters, key)[asset]
                down, up = value - least, most - value
                scale = (
                    max(down, usual) if key == "mean_reversion" else max(min(down, up, 0.5), FINEST * usual)
                )
                sizes = {"scale": scale, "usual": usual, "down": down, "up": up}
                yield Direction(risk=("parameter_risk", asset, key), key=key, asset=asset, **sizes)
        elif isinstance(model, LocalVol):
            for place in model.knots(asset, claim.schedule.maturity):
                yield Direction(
                    risk=("knot", asset, *place), key="knot", asset=asset, place=place, scale=0.2, usual=0.2
                )
            for probe in range(PROBES if model.smiles else 0):
                scale = model.least_vols[asset] / 3
                yield Direction(
                    risk=("probe", asset, probe),
                    key="probe",
                    asset=asset,
                    place=(probe,),
                    scale=scale,
                    usual=scale,
                )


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
