"""Range accruals."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace
from cpu_fallback.programs import Reports, Row, State, Table
from gpu_barrier.contracts.parts.base import OnBarrier
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.levels import Fixing
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.models.base import Model
from gpu_barrier.programs.parts import FixingDates, Observed


@dataclass(frozen=True)
class Range(OnBarrier):
    """Pays at maturity `cash` times the share of the dates on which every asset is strictly inside its
    levels.

    Under continuous monitoring it is the share of the time. A date whose levels are None counts as inside.
    """

    _: KW_ONLY
    cash: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, cash=checks.number("cash", self.cash))
        if self.barrier.touched:
            raise InputError("touched means nothing to a range, which no hit ends. Leave it out.")

    def _claims(self, fixing: Fixing) -> list[Claim]:
        return [Occupation(self._schedule(fixing), self.cash)]


@dataclass(frozen=True, eq=False)
class Occupation(Claim):
    """Pays at maturity `cash` times the share of the dates, or of the time, spent inside the barriers."""

    cash: float
    accrued: float = 0.0

    edges = None
    is_unbounded = False
    ending = "never"

    def later(self, elapsed: float, model: Model) -> Self:
        claim, schedule = super().later(elapsed, model), self.schedule
        if not schedule.continuous or not schedule.maturity:
            return claim
        inside = ((schedule.lower[0] < model.spots) & (model.spots < schedule.upper[0])).all()
        passed = self.cash * elapsed / schedule.maturity
        return replace(claim, cash=self.cash - passed, accrued=passed * bool(inside))

    @property
    def statistics(self) -> frozenset[str]:
        return frozenset(["share_inside"])

    def table(self, dates: FixingDates) -> Table:
        return Table(fixed={"cash": float(self.cash), "accrued": float(self.accrued)})

    def finish(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        return {"value": date.discount * (date.accrued + date.cash * path.share_inside)}

    def size(self, spots: Array) -> float:
        return abs(self.cash)
