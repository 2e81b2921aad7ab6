"""The drop in a simulated price at a cash dividend."""

from collections.abc import Sequence

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State, Table
from gpu_barrier.market.dividends import DividendSchedule
from gpu_barrier.models.price_map import PriceMap
from gpu_barrier.models.step import Amended, Step, in_precision
from gpu_barrier.programs.parts import Spread

NOTHING = 1e-30
"""What a lognormal price has left after a dividend that it could not pay, as a share of its forward."""


class DividendStep(Amended):
    """After each step the price loses that step's dividend, as far as it is above zero."""

    def __init__(
        self, inner: Step, drops: Sequence[DividendSchedule], times: Array, prices: PriceMap, precision: str
    ) -> None:
        self.lognormal = prices.lognormal
        # Prices are counted in `size`, so that they are `lowest` plus the position, or its exponential.
        if prices.lognormal:
            size, lowest = prices.scale * np.exp(prices.mean), prices.offset
        else:
            size, lowest = prices.scale * inner.unit, prices.price(0)
        by_row = {"drop": np.transpose([each.at(times) for each in drops]) / size, "lowest": lowest / size}
        fixed = {"unit": inner.unit, "per_unit": 1 / inner.unit}
        super().__init__(inner, Table(in_precision(by_row, precision), in_precision(fixed, precision)))

    def move(self, xp: Namespace, path: State, normals: Sequence[Value], row: Row) -> Spread:
        spread = self.inner.move(xp, path, normals, row)
        height = xp.exp(xp.minimum(path.position * row.unit, 80.0)) if self.lognormal else path.position
        drop = xp.minimum(row.drop, xp.maximum(row.lowest + height, 0.0))
        if self.lognormal:
            dropped = xp.log(xp.maximum(height - drop, NOTHING)) * row.per_unit
            path.position = xp.where(drop > 0, dropped, path.position)
        else:
            path.position = height - drop
        return spread
