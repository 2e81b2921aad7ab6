"""This module converts a path's position, the coordinate that a model steps, into its prices."""

from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import FAR
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, Table

SMALL_MOVE = 1 / 32
"""The largest part of a float32 move in the log price that `_growth` takes by a Taylor series."""


@dataclass(frozen=True, eq=False)
class Prices:
    """This map gives price = offset + scale * g(unit * position), where g is exp or the identity."""

    name: str
    """The prefix that sets this map's numbers apart from others in the same table."""
    offset: Array
    scale: Array
    """The offset and the scale have shape (times, assets), or (assets,) if they do not change with time."""
    unit: Array
    """The unit of each asset's position, in the dtype in which g is to be computed."""
    lognormal: bool

    @property
    def table(self) -> Table:
        scale = self.scale if self.lognormal else self.scale * self.unit
        numbers = {f"{self.name}_offset": np.asarray(self.offset, float), f"{self.name}_scale": scale}
        unit = Table(fixed={f"{self.name}_unit": self.unit})
        return unit | (Table(by_row=numbers) if scale.ndim == 2 else Table(fixed=numbers))

    def at(self, xp: Namespace, position: Value, row: Row) -> Value:
        """Return the prices at a position, in float64."""
        offset, scale, unit = (getattr(row, f"{self.name}_{each}") for each in ("offset", "scale", "unit"))
        return offset + scale * (_growth(xp, position * unit) if self.lognormal else xp.double(position))


def in_units(values: Array, unit: Array, precision: str) -> Array:
    """Convert positions or standard deviations to a program's units and precision, with FAR for infinity."""
    return (np.clip(values, -FAR * unit, FAR * unit) / unit).astype(precision)


def _growth(xp: Namespace, move: Value) -> Value:
    """Return exp(move) in float64, as accurate as the move itself and always finite.

    Most GPUs are very slow in float64, so a float32 move gets a float32 exponential. That would round away a
    small move, as at a low vol, so a Taylor series takes the part of the move up to SMALL_MOVE.
    """
    if move.dtype == xp.float64:
        return xp.exp(xp.minimum(move, 700.0))
    small = xp.minimum(xp.maximum(move, -SMALL_MOVE), SMALL_MOVE)
    gain = small * (1 + small * (1 / 2 + small * (1 / 6 + small * (1 / 24))))
    return (1 + xp.double(gain)) * xp.double(xp.exp(xp.minimum(move - small, 87.0)))
