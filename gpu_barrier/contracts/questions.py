"""How likely a hit is, and when."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.base import one_asset
from gpu_barrier.contracts.parts.chance import Chance
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.counting import OnHits
from gpu_barrier.contracts.parts.levels import Fixing, Level, checked
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True)
class Question(OnHits):
    _: KW_ONLY
    terminal: Level | None = None

    _is_price: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, terminal=checked("terminal", self.terminal))

    def _terminal(self, fixing: Fixing) -> Array | None:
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
    """The probability that the barrier is hit by maturity.

    Parameters
    ----------
    barrier
        Its levels and dates.
    terminal
        The known price at maturity, which pins the paths.
    hit_side
        ``"lower"`` or ``"upper"``: only a first hit on that side counts, and one on the other ends the path.
    hit_needs
        With several assets, ``"any"`` of them or ``"all"``, each at its own time.
    maturity, initial
        As for every contract: the time in years, and the price to which `Relative` levels refer.
    """

    def _claims(self, fixing: Fixing) -> list[Claim]:
        return [Chance(self._schedule(fixing), self._terminal(fixing))]


@dataclass(frozen=True)
class Passage(Question):
    """The distribution of the first hit over the barrier's dates, or over its periods if it is continuous.

    It takes the same parameters as `Hit`.
    """

    def _claims(self, fixing: Fixing) -> list[Claim]:
        return [Chance(self._schedule(fixing), self._terminal(fixing), by_date=True)]
