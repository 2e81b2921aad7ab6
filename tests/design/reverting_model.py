"""This file holds a whole model that the package does not know: mean-reverting prices with a quanto drift."""

from dataclasses import dataclass

import numpy as np

from cpu_fallback.programs import Table
from gpu_barrier.market.inputs import Input, Room
from gpu_barrier.models.geometric import Geometric
from gpu_barrier.models.price_map import PriceMap
from gpu_barrier.models.step import Step, in_precision
from gpu_barrier.models.with_vol import WithVol
from gpu_barrier.programs.parts import Spread

FX_CORRELATION = 0.6


@dataclass(frozen=True, kw_only=True)
class Reverting(WithVol, Geometric):
    """Each log price is pulled back towards its forward at its own `speed`, as in Schwartz's (1997) model.

    The assets are quoted in one foreign currency, so `fx_vol` lowers the drift of them all.
    """

    speed: tuple[float, ...]
    fx_vol: float

    name = "reverting"

    def growth(self, times):
        return super().growth(times) - FX_CORRELATION * self.fx_vol * np.outer(times, self.vols)

    def forwards(self, times):
        return self.spots * np.exp(self.growth(times))

    def variance(self, times):
        return np.square(self.vols) * -np.expm1(-2 * np.outer(times, self.speed)) / (2 * np.array(self.speed))

    def price_map(self, times):
        mean, variance = self.growth(times) - self.variance(times) / 2, self.variance(times)
        return PriceMap(
            np.zeros_like(mean), np.broadcast_to(self.spots, mean.shape), mean, variance, lognormal=True
        )

    def step(self, walk, form):
        decay, deviation = np.exp(-np.outer(walk.duration, self.speed)), np.sqrt(self.variance(walk.duration))
        return RevertingStep(decay, deviation, walk.correlation, form.precision)

    def inputs(self, maturity):
        yield from super().inputs(maturity)
        for asset, speed in enumerate(self.speed):
            yield Input.parameter("speed", asset), Room(down=speed, scale=speed)
        yield Input.parameter("fx_vol"), Room(down=self.fx_vol, scale=self.fx_vol)


class RevertingStep(Step):
    def __init__(self, decay, deviation, correlation, precision):
        super().__init__(correlation, precision)
        self.table |= Table(in_precision({"decay": decay, "deviation": deviation}, precision))

    def move(self, xp, path, normals, row):
        path.position = row.decay * path.position + row.deviation * normals[0]
        return Spread(row.deviation)
