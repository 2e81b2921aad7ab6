"""This module prices lookbacks: by a closed form in continuous time, and by Lindley's recursion on dates."""

import math

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.lookback import Extreme
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.progress import tracked
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.engines.exact.lattice import Density, PanelGrid
from gpu_barrier.engines.exact.outcome import quadrature_accuracy
from gpu_barrier.engines.exact.resolution import Resolution
from gpu_barrier.formulas.extremes import maximum_excess
from gpu_barrier.models.base import Model


def check_lookback(model: Model, schedule: Schedule, continuous: bool) -> None:
    if model.has_moving_map and schedule.maturity:
        raise UnsupportedError("cannot price a lookback under a shift that grows")
    if continuous and (model.breakpoints(schedule.lag) < schedule.maturity).any():
        raise UnsupportedError("has no continuous lookback under curves")


def lookback(claim: Extreme, model: Model, shortfall: float | None = None) -> tuple[float, float]:
    """Return the lookback's value and its error.

    Given a `shortfall`, the extreme is taken to be the continuous one less that much, as method bgk needs.
    """
    # Work with the maximum m of side * coordinate, so that a minimum is a maximum too. Its price is
    # offset + scale * g(side * m), where g is exp under a lognormal model, and otherwise the identity.
    side, schedule = claim.side, claim.schedule
    dates, end = model.price_map(schedule.times[schedule.monitored]), model.price_map(schedule.times[-1:])
    today = model.price_map(np.zeros(1))
    power = side if model.lognormal else 0
    level = side * today.position(claim.so_far).item()
    if schedule.continuous or shortfall is not None:
        shortfall = shortfall or 0.0
        level = max(level, -shortfall)
        unshifted = maximum_excess(
            level + shortfall, side * end.mean.item(), math.sqrt(end.variance.item()), power
        )
        excess, accuracy = float(unshifted) * math.exp(-power * shortfall), 0.0
    else:
        drifts, variances = (
            side * np.diff(dates.mean[:, 0], prepend=0),
            np.diff(dates.variance[:, 0], prepend=0),
        )
        excess = _lindley(level, drifts, np.sqrt(variances.clip(0)), power) if level < math.inf else 0.0
        accuracy = quadrature_accuracy(len(drifts))

    floor = today.price(side * level).item() if level < math.inf else claim.so_far
    against = end.expected_price(1, int(model.lognormal)).item() if claim.strike is None else claim.strike
    excess *= today.scale.item()
    discount = model.discount(schedule.times[-1:], schedule.lag).item()
    return discount * (side * (floor - against) + excess), discount * accuracy * (abs(floor) + excess)


def _lindley(level: float, drifts: Array, deviations: Array, power: int) -> float:
    """Return what `maximum_excess` does, but for the maximum over discrete dates.

    With the steps taken in reverse order, the maximum is a walk that is lifted to zero whenever it falls
    below, and to `level` at the end. Less its drift, that is a driftless walk with a point mass on a moving
    floor.
    """
    drifts, deviations = drifts[::-1], deviations[::-1]
    floors = -np.cumsum(drifts)
    origin = float(floors[-1])
    floors[-1] += level
    resolution = Resolution.of(deviations, 0.0, lognormal=bool(power))

    arrived: Density | None = None
    free: Density | None = None  # These paths lie above the floor. All the other mass is on it.
    floor = centre = 0.0
    steps = np.column_stack([deviations, floors, *vars(resolution).values()]).tolist()
    for deviation, next_floor, window, band, width in tracked(steps):
        if deviation:
            middle, panels = math.floor(centre / width), math.ceil(window / width) + 1
            lowest = math.floor(floor / width) - math.ceil(band * deviation / width)
            grid = PanelGrid(width, max(middle - panels, lowest), middle + panels)
            arrived = Density.gaussian(floor, deviation, grid, 1 - free.total() if free else 1)
            if free:
                arrived += free.spread(deviation, band, grid)
        floor = next_floor if deviation else max(floor, next_floor)
        centre = max(centre, floor)
        free = arrived and arrived.within(floor, math.inf)

    def gain(position: Array | float) -> Array:
        maximum = np.asarray(position) - origin
        return power * (np.exp(power * maximum) - math.exp(power * level)) if power else maximum - level

    if free is None:
        return float(gain(floor))
    return float((free.masses * gain(free.nodes)).sum() + (1 - free.total()) * gain(floor))
