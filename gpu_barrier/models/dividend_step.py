"""This module makes a simulated price drop at each cash dividend."""

from collections.abc import Sequence

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State, Table
from gpu_barrier.market.dividends import DividendSchedule
from gpu_barrier.models.price_map import PriceMap
from gpu_barrier.models.step import Amended, Step, in_precision
from gpu_barrier.programs.parts import Spread

LEAST_PRICE = 1e-30
"""The share of its forward that a lognormal price keeps after a dividend that it cannot pay in full."""


class DividendStep(Amended):
    """A dividend step takes another step, and then subtracts any dividend due, down to a price of zero."""

    def __init__(
        self,
        inner: Step,
        dividends: Sequence[DividendSchedule],
        times: Array,
        prices: PriceMap,
        precision: str,
    ) -> None:
        self.lognormal = prices.lognormal
        # In units of `size`, a price is `lowest` plus the position, or plus its exponential if lognormal.
        if prices.lognormal:
            size, lowest = prices.scale * np.exp(prices.mean), prices.offset
        else:
            size, lowest = prices.scale * inner.unit, prices.price(0)
        by_row = {
            "drop": np.transpose([each.at(times) for each in dividends]) / size,
            "lowest": lowest / size,
        }
        fixed = {"unit": inner.unit, "per_unit": 1 / inner.unit}
        super().__init__(inner, Table(in_precision(by_row, precision), in_precision(fixed, precision)))

    def move(self, xp: Namespace, path: State, normals: Sequence[Value], row: Row) -> Spread:
        spread = self.inner.move(xp, path, normals, row)
        height = xp.exp(xp.minimum(path.position * row.unit, 80.0)) if self.lognormal else path.position
        drop = xp.minimum(row.drop, xp.maximum(row.lowest + height, 0.0))
        if self.lognormal:
            dropped = xp.log(xp.maximum(height - drop, LEAST_PRICE)) * row.per_unit
            path.position = xp.where(drop > 0, dropped, path.position)
        else:
            path.position = height - drop
        return spread
