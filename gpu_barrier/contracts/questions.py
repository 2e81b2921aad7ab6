"""This module holds the contracts that ask how likely a hit is, and when it comes."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.base import one_asset
from gpu_barrier.contracts.parts.chance import Chance
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.counting import OnHits
from gpu_barrier.contracts.parts.levels import InitialFixing, Level, checked
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True)
class Question(OnHits):
    """A question asks for a probability in place of a price, and may fix the price at maturity."""

    _: KW_ONLY
    terminal: Level | None = None

    _is_price: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, terminal=checked("terminal", self.terminal))

    def _terminal(self, fixing: InitialFixing) -> Array | None:
        if self.terminal is None:
            return None
        one_asset("terminal", fixing.model)
        if (schedule := self._schedule(fixing)).side and schedule.continuous:
            raise InputError(
                "hit_side with terminal needs monitoring dates. Give dates, or leave one of them out."
            )
        terminal = fixing.by_asset("terminal", self.terminal)
        at_maturity = fixing.model.price_map(np.array([self._maturity]))
        if np.isinf(at_maturity.position(terminal)).any():
            raise InputError(
                f"terminal must be above {at_maturity.offset.item() + 0:g}, not {terminal[0]:g}."
            )
        return terminal


@dataclass(frozen=True)
class Hit(Question):
    """A hit asks for the probability that the barrier is hit by maturity.

    Parameters
    ----------
    barrier
        The `Barrier`, with its levels and monitoring dates.
    terminal
        A price at maturity, for one asset. The probability is then conditional on the path ending there.
    hit_side
        ``"lower"`` or ``"upper"``, to count a first hit only if it is on that side. A first hit on the other
        side ends the path without counting. By default both sides count.
    hit_needs
        Whether ``"any"`` of several assets must hit (the default), or ``"all"``, each at its own time.
    maturity, initial
        The time to maturity in years, which defaults to the barrier's last time, and the price to which
        `Relative` levels refer, which defaults to the spot.
    """

    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        return [Chance(self._schedule(fixing), self._terminal(fixing))]


@dataclass(frozen=True)
class Passage(Question):
    """A passage asks for the probability that the first hit falls on each of the barrier's dates.

    Under continuous monitoring, each date stands for the period that ends on it. The result has these
    probabilities in `by_date`, and the same given no earlier hit in `conditional`. The parameters are those
    of `Hit`.
    """

    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        return [Chance(self._schedule(fixing), self._terminal(fixing), by_date=True)]
