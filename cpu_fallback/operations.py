"""A path program may use these operations, besides + - * /, comparisons, and & | ~ on flags."""

from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

Value: TypeAlias = Any
"""One number or flag for each path, or one for each asset of each path. As in numpy, a float32 combined with
a float64 becomes a float64, and a plain Python number takes the dtype of the other operand."""

Namespace: TypeAlias = Any
"""The type of a program's `xp`: an `Operations`, or a trace with the same methods."""


class Operations:
    """This class applies the operations to the arrays of any array API module.

    Paths run along the last axis and assets along the one before. `min`, `max`, `sum`, `prod`, `all` and
    `any` reduce over the assets.
    """

    def __init__(self, module: ModuleType) -> None:
        self._module = module
        self.bool, self.float64 = module.bool, module.float64
        self.where, self.minimum, self.maximum = module.where, module.minimum, module.maximum
        self.exp, self.log, self.sqrt = module.exp, module.log, module.sqrt

    def double(self, value: Value) -> Value:
        """Return the value in float64. A flag becomes 0 or 1."""
        return self._module.astype(value, self.float64, copy=False)

    def correlate(self, factor: Value, draws: Value) -> Value:
        """Return a step's draws times the lower-triangular factor of the correlation matrix."""
        return factor @ draws

    def look_up(self, table: Value, place: Value) -> Value:
        """Return the table's entry at the whole part of `place`, which must lie within the table.

        The table is one of a job's fixed numbers, and has shape (1, entries).
        """
        return np.take(table[0], place.astype(np.int32), mode="clip")

    def min(self, values: Value) -> Value:
        return self._across("min", values)

    def max(self, values: Value) -> Value:
        return self._across("max", values)

    def sum(self, values: Value) -> Value:
        return self._across("sum", values)

    def prod(self, values: Value) -> Value:
        return self._across("prod", values)

    def all(self, flags: Value) -> Value:
        return self._across("all", flags)

    def any(self, flags: Value) -> Value:
        return self._across("any", flags)

    def _across(self, reduction: str, values: Value) -> Value:
        if values.shape[-2] == 1:
            return values[..., 0, :]
        return getattr(self._module, reduction)(values, axis=-2)


NUMPY = Operations(np)
