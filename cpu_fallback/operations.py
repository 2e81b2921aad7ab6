"""All that a path program may do to its numbers, besides + - * /, comparisons, and & | ~ on flags."""

from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

Value: TypeAlias = Any
"""One number or flag for each path, or one for each asset of each path. As in numpy, a float32 that meets a
float64 becomes one, and a plain Python number takes the dtype of what it meets."""

Namespace: TypeAlias = Any
"""The `xp` of a program: `Operations`, or a trace with the same names."""


class Operations:
    """On the arrays of any array API module. Paths run along the last axis, and assets along the one
    before."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module
        self.bool, self.float64 = module.bool, module.float64
        self.where, self.minimum, self.maximum = module.where, module.minimum, module.maximum
        self.exp, self.log, self.sqrt = module.exp, module.log, module.sqrt

    def double(self, value: Value) -> Value:
        """In float64. A flag becomes 0 or 1."""
        return self._module.astype(value, self.float64, copy=False)

    def correlate(self, factor: Value, draws: Value) -> Value:
        """A step's draws, times the lower-triangular factor of the correlation matrix."""
        return factor @ draws

    def look_up(self, table: Value, place: Value) -> Value:
        """The entry at the whole part of `place`, which must lie within the table. That is one of the fixed
        numbers, with shape (1, entries)."""
        return np.take(table[0], place.astype(np.int32), mode="clip")

    def min(self, values: Value) -> Value:
        """This and the five below reduce over the assets."""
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
