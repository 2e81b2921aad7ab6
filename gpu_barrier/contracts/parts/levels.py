"""A level is a plain price or a fraction of the initial price. This module turns levels into prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.models.base import Model


@dataclass(frozen=True)
class Relative:
    """A relative level is a fraction of the contract's `initial` price: ``Relative(0.7)`` is 70%.

    `initial` defaults to the spot. With several assets, the fraction applies to each one's own initial price.
    """

    fraction: float

    def __post_init__(self) -> None:
        checks.store(self, fraction=checks.number("a relative level", self.fraction))


Level: TypeAlias = float | Relative
Levels: TypeAlias = Level | Sequence[Level | None] | None


def checked(key: str, level: Any) -> Any:
    """Return one level, or None, after checking it. `key` names it in an error message."""
    return level if level is None or isinstance(level, Relative) else checks.number(key, level)


def checked_list(key: str, levels: Any) -> Any:
    """Return one level, or a list of levels as a tuple, after checking each."""
    return tuple(checked(key, level) for level in levels) if checks.is_list(levels) else checked(key, levels)


@dataclass(frozen=True, eq=False)
class InitialFixing:
    """The initial fixing holds the model and the initial prices, against which levels become prices.

    In its methods, `key` names the term in messages, and `missing` is the price that stands for None.
    """

    model: Model
    initial: Array

    def by_asset(self, key: str, levels: Levels, missing: float = np.nan) -> Array:
        """Return prices of shape (assets,), from one level for all the assets or one for each."""
        return self._prices(key, [checks.per_asset(key, levels, self.model.assets)], missing)[0]

    def by_date(self, key: str, levels: Sequence[Level | None], missing: float = np.nan) -> Array:
        """Return prices of shape (dates, assets), from one level for each date."""
        return self._prices(key, [[level] for level in levels], missing)

    def _prices(self, key: str, table: Sequence[Sequence[Level | None]], missing: float) -> Array:
        relative = np.array([[isinstance(level, Relative) for level in row] for row in table])
        given = np.array([[getattr(level, "fraction", level) for level in row] for row in table], float)
        prices = np.where(relative, given * self.initial, given)
        if relative.any() and (self.initial <= 0).any():
            raise InputError(
                f"{key} is a percentage, but initial is {self.initial.min():g}. Give the level as a price."
            )
        if self.model.is_positive:
            checks.numbers(key, prices[~np.isnan(prices)], at_least=0)
        for price in prices[~relative & (prices > 0) & (prices < self.initial / 20)][:1]:
            warn(
                f"{key} is {price:g}, which is read as a price and is under a twentieth of the initial one. "
                "For a relative level write it like 70%, or set levels_in to performance (in Python, "
                "Relative(0.7))."
            )
        for fraction in given[relative & (given > 20)][:1]:
            warn(
                f"{key} is {fraction:g} times the initial price. If {fraction:g}% was meant, write that or "
                f"{fraction / 100:g}."
            )
        return np.where(np.isnan(prices), missing, prices)
