"""Between a path's position and its prices."""

from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import FAR
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, Table

SMALL_MOVE = 1 / 32


@dataclass(frozen=True, eq=False)
class Prices:
    """price = offset + scale * g(unit * position), where g is exp or the identity. `name` sets its numbers
    apart from others in the same table."""

    name: str
    offset: Array
    scale: Array
    """With a row for each time and a column for each asset, or for each asset alone."""
    unit: Array
    """For each asset, in the dtype in which g is to be taken."""
    lognormal: bool

    @property
    def table(self) -> Table:
        scale = self.scale if self.lognormal else self.scale * self.unit
        numbers = {f"{self.name}_offset": np.asarray(self.offset, float), f"{self.name}_scale": scale}
        unit = Table(fixed={f"{self.name}_unit": self.unit})
        return unit | (Table(by_row=numbers) if scale.ndim == 2 else Table(fixed=numbers))

    def at(self, xp: Namespace, position: Value, row: Row) -> Value:
        """In float64."""
        offset, scale, unit = (getattr(row, f"{self.name}_{each}") for each in ("offset", "scale", "unit"))
        return offset + scale * (_growth(xp, position * unit) if self.lognormal else xp.double(position))


def in_units(values: Array, unit: Array, precision: str) -> Array:
    """Positions or deviations as a program takes them, with FAR for infinity."""
    return (np.clip(values, -FAR * unit, FAR * unit) / unit).astype(precision)


def _growth(xp: Namespace, move: Value) -> Value:
    """exp(move) in float64, good to the digits that the move has, and always finite.

    Most GPUs are very slow in float64, so a float32 move gets a float32 exponential. That would round away
    a small move, as at a low vol, so a series takes the first part of it.
    """
    if move.dtype == xp.float64:
        return xp.exp(xp.minimum(move, 700.0))
    small = xp.minimum(xp.maximum(move, -SMALL_MOVE), SMALL_MOVE)
    gain = small * (1 + small * (1 / 2 + small * (1 / 6 + small * (1 / 24))))
    return (1 + xp.double(gain)) * xp.double(xp.exp(xp.minimum(move - small, 87.0)))
