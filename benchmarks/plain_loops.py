"""This module prices a knock-in put as a quant would in numba, with a plain loop over paths and days.

The loops use the same time-stepping schemes as gpu-barrier.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

import gpu_barrier as gb
from cpu_fallback.arrays import Array

Loop = Callable[[int, float, float], tuple[float, float]]
"""A function from the paths, knock-in level and strike to a one-year put's value and standard error."""

compiled: Callable[[Any], Any] = numba.njit(fastmath=True)
CELLS, LOW, HIGH = 512, -2.0, 1.0


def local_vol(model: gb.LocalVol, days: int) -> Loop:
    prices = model.spots * np.exp(np.linspace(LOW, HIGH, CELLS + 1))
    deviations = np.array([model.fields[0].at((day + 0.5) / days, prices) for day in range(days)]) / days**0.5
    return partial(_value, _local_vol_paths, (deviations,), model, days)


def heston(model: gb.Heston, days: int) -> Loop:
    return partial(_value, _heston_paths, tuple(np.ravel(model.parameters)), model, days)


def _value(
    walk: Any, numbers: tuple[Any, ...], model: Any, days: int, paths: int, level: float, strike: float
) -> tuple[float, float]:
    spot = model.spots[0]
    drift, random = (model.rate - model.dividend) / days, np.random.default_rng(0)
    final, lowest = walk(random, paths, days, drift, *numbers)
    paid = (
        math.exp(-model.rate)
        * np.maximum(strike - spot * np.exp(final), 0)
        * (lowest <= math.log(level / spot))
    )
    return paid.mean(), paid.std() / paths**0.5


@compiled
def _local_vol_paths(random: Any, paths: int, days: int, drift: float, deviations: Array) -> Array:
    ends, scale = np.empty((2, paths)), CELLS / (HIGH - LOW)
    for path in range(paths):
        x = lowest = 0.0
        for day in range(days):
            place = min(max((x - LOW) * scale, 0.0), CELLS - 1e-9)
            cell = int(place)
            slope = deviations[day, cell + 1] - deviations[day, cell]
            deviation = deviations[day, cell] + slope * (place - cell)
            skew, z = min(max(0.5 * deviation * slope * scale, -0.05), 0.05), random.standard_normal()
            x += drift + deviation * (z - deviation * (0.5 + skew)) + skew * (z * z - 1 - skew)
            lowest = min(lowest, x)
        ends[0, path], ends[1, path] = x, lowest
    return ends


@compiled
def _heston_paths(
    random: Any,
    paths: int,
    days: int,
    drift: float,
    v0: float,
    theta: float,
    kappa: float,
    sigma: float,
    rho: float,
) -> Array:
    """Return each path's final and lowest log return by Andersen's QE scheme, written in his notation."""
    ends, dt = np.empty((2, paths)), 1 / days
    decay = math.exp(-kappa * dt)
    slope, base = sigma**2 * decay * (1 - decay) / kappa, theta * sigma**2 * (1 - decay) ** 2 / (2 * kappa)
    k2, k3 = dt / 2 * (kappa * rho / sigma - 0.5) + rho / sigma, dt / 2 * (1 - rho**2)
    big_a = k2 + k3 / 2
    for path in range(paths):
        x, v, lowest = 0.0, v0, 0.0
        for _ in range(days):
            m = theta + (v - theta) * decay
            psi = (base + slope * v) / (m * m)
            if psi <= 1.5:
                b2 = 2 / psi - 1 + math.sqrt(2 / psi * (2 / psi - 1))
                a = m / (1 + b2)
                after = a * (math.sqrt(b2) + random.standard_normal()) ** 2
                log_m = big_a * b2 * a / (1 - 2 * big_a * a) - 0.5 * math.log(1 - 2 * big_a * a)
            else:
                p, u = (psi - 1) / (psi + 1), random.random()
                beta = (1 - p) / m
                after = 0.0 if u <= p else math.log((1 - p) / (1 - u)) / beta
                log_m = math.log(p + beta * (1 - p) / (beta - big_a))
            x += (
                drift
                - log_m
                - k3 / 2 * v
                + k2 * after
                + math.sqrt(k3 * (v + after)) * random.standard_normal()
            )
            v, lowest = after, min(lowest, x)
        ends[0, path], ends[1, path] = x, lowest
    return ends
