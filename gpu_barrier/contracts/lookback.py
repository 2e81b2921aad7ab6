"""This module holds lookback options, with a floating strike or a fixed one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace
from cpu_fallback.programs import Reports, Row, State, Table
from gpu_barrier.contracts.parts.base import Contract
from gpu_barrier.contracts.parts.claim import Claim, RunningExtreme
from gpu_barrier.contracts.parts.dates import check_dates, resolve_times, without_barrier
from gpu_barrier.contracts.parts.levels import InitialFixing, Level, checked
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.programs.parts import FixingDates, Observed


@dataclass(frozen=True, kw_only=True)
class Lookback(Contract):
    """A lookback pays at maturity on the highest or the lowest price of one asset.

    `maturity` is in years, and so is `payment_lag`, which delays each payment. `Relative` levels refer to
    `initial`, which defaults to the spot.

    Parameters
    ----------
    option, strike
        ``"call"`` or ``"put"``, and an optional strike. Without a strike (a floating lookback), a call pays
        the final price less the minimum, and a put the maximum less the final price. With one (a hindsight
        option), a call pays the maximum less the strike, and a put the strike less the minimum, if positive.
    extreme
        The minimum or maximum so far, whichever the payoff uses. It defaults to the spot.
    dates, times
        The dates on which the price is sampled, as in `Barrier`. With neither, it is sampled continuously.
    """

    option: Literal["call", "put"]
    strike: Level | None = None
    extreme: Level | None = None
    dates: int | None = None
    times: Sequence[float] | None = None

    _for_one_asset: ClassVar[str] = "A lookback"

    def __post_init__(self) -> None:
        check_dates(self, self.dates, self.times)
        super().__post_init__()
        checks.choice("option", self.option, ("call", "put"))
        checks.store(self, strike=checked("strike", self.strike), extreme=checked("extreme", self.extreme))

    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        continuous = self.dates is None and self.times is None
        times = resolve_times(self.dates, self.times, self._maturity)
        if self.strike is None and times[-1] < self._maturity:
            raise InputError(
                "A floating lookback samples its final price too. End times at maturity, or leave maturity "
                "out."
            )
        spot = float(fixing.model.spots[0])
        strike = None if self.strike is None else float(fixing.by_asset("strike", self.strike)[0])
        side: Literal[1, -1] = 1 if (self.option == "call") == (strike is not None) else -1
        levels = [
            float(fixing.by_asset("extreme", self.extreme, spot)[0]),
            strike,
            spot if continuous else None,
        ]
        so_far = side * max(side * level for level in levels if level is not None)
        return [Extreme(without_barrier(self._maturity, times, 1, continuous), side, so_far, strike)]


@dataclass(frozen=True, eq=False)
class Extreme(Claim):
    """This claim pays at maturity how far the extreme lies beyond `strike`, or beyond the final price."""

    side: Literal[1, -1]
    """The direction of the extreme: 1 for the maximum and -1 for the minimum."""
    so_far: float
    """The extreme up to today, or the strike if that is further out."""
    strike: float | None

    @property
    def statistics(self) -> frozenset[str]:
        return frozenset(["high" if self.side > 0 else "low"])

    @property
    def is_unbounded(self) -> bool:
        return self.side > 0 or self.strike is None

    @property
    def running_extreme(self) -> RunningExtreme:
        return RunningExtreme(self.so_far, self.side)

    ending = "never"

    def table(self, dates: FixingDates) -> Table:
        return Table(fixed={"so_far": float(self.so_far), "strike": float(self.strike or 0)})

    def finish(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        against = xp.sum(path.prices) if self.strike is None else date.strike  # There is only one asset.
        if self.side > 0:
            amount = xp.maximum(xp.max(path.high), date.so_far) - against
        else:
            amount = against - xp.minimum(xp.min(path.low), date.so_far)
        return {"value": date.discount * amount}

    def size(self, spots: Array) -> float:
        return abs(float(spots[0]))
