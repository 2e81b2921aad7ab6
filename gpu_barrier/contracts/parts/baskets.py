"""A basket makes one number from several prices: the first, the worst, the best, or a mean."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, Table
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError

MEANS = {"arithmetic": 1.0, "harmonic": -1.0, "geometric": 0.0}
"""The power of each named mean. `EXTREMES` gives those of the worst and the best."""
EXTREMES = {"worst": -math.inf, "best": math.inf}


@dataclass(frozen=True, eq=False)
class Basket:
    """A basket is a weighted power mean of prices. Infinite powers give the lowest and the highest."""

    power: float
    weights: Array
    """The members' weights, which sum to one."""
    scales: Array
    """The factor that multiplies each price before the mean is taken, as when it is to be a performance."""

    @property
    def needs_positive_prices(self) -> bool:
        return math.isfinite(self.power) and self.power != 1

    @property
    def table(self) -> Table:
        numbers = {"weights": self.weights, "scales": self.scales, "shares": self.weights * self.scales}
        return Table(fixed={**numbers, "power": float(self.power)})

    def of(self, xp: Namespace, prices: Value, row: Row) -> Value:
        """Return the basket's value at these prices. `row` must hold the numbers of `table`."""
        if self.power == 1:
            return xp.sum(prices * row.shares)
        values = prices * row.scales
        if self.power == 0:
            return xp.exp(xp.sum(row.weights * xp.log(values)))
        extreme = xp.max(values) if self.power > 0 else xp.min(values)
        if math.isinf(self.power):
            return extreme
        # Dividing by the extreme keeps every power from overflowing.
        mean = xp.sum(row.weights * xp.exp(row.power * xp.log(values / extreme)))
        return extreme * xp.exp(xp.log(mean) / row.power)


def first_of(assets: int) -> Basket:
    """Return the basket whose value is the first asset's price."""
    return Basket(1, np.eye(assets)[0], np.ones(assets))


def power_of(key: str, name: str, others: Sequence[str] = ()) -> float:
    """Return the power of a named mean, such as harmonic or norm:3. `others` lists more valid names."""
    if isinstance(name, str) and name.startswith("norm:"):
        try:
            return checks.number(key, float(name.removeprefix("norm:")))
        except ValueError:
            raise InputError(f"{key} is {name!r}, but norm takes a finite number, as in norm:3.") from None
    return (MEANS | EXTREMES).get(checks.choice(key, name, [*others, *MEANS, "norm:P"]), 1.0)


def shares(weights: Sequence[float] | None, members: int, what: str) -> Array:
    """Return the weights scaled to sum to one, or equal weights if none are given."""
    if weights is None:
        return np.full(members, 1 / members)
    given = np.atleast_1d(checks.numbers("weights", weights, at_least=0))
    if given.shape != (members,) or not given.any():
        raise InputError(
            f"weights has {given.size} values. Give one for each of the {members} {what}, not all zero."
        )
    return given / given.sum()
