"""A range accrual pays in proportion to the time that the prices spend between two levels."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace
from cpu_fallback.programs import Reports, Row, State, Table
from gpu_barrier.contracts.parts.base import OnBarrier
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.levels import InitialFixing
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.models.base import Model
from gpu_barrier.programs.parts import FixingDates, Observed


@dataclass(frozen=True)
class Range(OnBarrier):
    """A range accrual pays `cash` at maturity, times the share of the dates spent inside the barrier.

    A date counts if every asset is strictly inside its levels, or if the date's levels are None. Under
    continuous monitoring, the share is of the time. `cash` defaults to 1. `maturity` is in years, and so is
    `payment_lag`, which delays each payment. `Relative` levels refer to `initial`, which defaults to the
    spot.
    """

    _: KW_ONLY
    cash: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, cash=checks.number("cash", self.cash))
        if self.barrier.touched:
            raise InputError("touched does not apply to a range, which a hit does not end. Leave it out.")

    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        return [Occupation(self._schedule(fixing), self.cash)]


@dataclass(frozen=True, eq=False)
class Occupation(Claim):
    """This claim pays `cash` at maturity, times the share of the dates or time inside the barrier."""

    cash: float
    accrued: float = 0.0
    """The amount that has been earned already, which `later` sets under continuous monitoring."""

    edges = None
    is_unbounded = False
    ending = "never"

    def later(self, elapsed: float, model: Model) -> Self:
        claim, schedule = super().later(elapsed, model), self.schedule
        if not schedule.continuous or not schedule.maturity:
            return claim
        inside = ((schedule.lower[0] < model.spots) & (model.spots < schedule.upper[0])).all()
        passed = self.cash * elapsed / schedule.maturity
        return replace(claim, cash=self.cash - passed, accrued=self.accrued + passed * bool(inside))

    @property
    def statistics(self) -> frozenset[str]:
        return frozenset(["share_inside"])

    def table(self, dates: FixingDates) -> Table:
        return Table(fixed={"cash": float(self.cash), "accrued": float(self.accrued)})

    def finish(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        return {"value": date.discount * (date.accrued + date.cash * path.share_inside)}

    def size(self, spots: Array) -> float:
        return abs(self.cash)
