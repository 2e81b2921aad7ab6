"""This module holds the base classes of all contracts, and `resolve`, which turns one into a trade."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.barrier import Barrier
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.dates import check_dates, resolve_maturity, resolve_times, without_barrier
from gpu_barrier.contracts.parts.levels import InitialFixing
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.models.base import Model


@dataclass(frozen=True, kw_only=True)
class Contract(ABC):
    """Every contract derives from this class, and takes these keyword arguments.

    Parameters
    ----------
    maturity
        The time to maturity in years. It defaults to the last of the contract's `times`.
    initial
        The price to which `Relative` levels refer, or one for each asset. It defaults to the spot.
    payment_lag
        The years between the time at which a payment falls due and the time at which it is made. `Hit` and
        `Passage` pay nothing, and refuse it.
    """

    maturity: float | None = None
    initial: float | Sequence[float] | None = None
    payment_lag: float = 0.0

    _is_price: ClassVar[bool] = True
    _for_one_asset: ClassVar[str | None] = None
    """The contract's name in an error message if it refuses several assets, and otherwise None."""

    def __post_init__(self) -> None:
        if self.maturity is not None:
            checks.store(self, maturity=checks.years("maturity", self.maturity))
        if self.initial is not None:
            initial = checks.numbers("initial", self.initial)
            checks.store(self, initial=tuple(initial.ravel().tolist()) if initial.ndim else float(initial))
        checks.store(self, payment_lag=checks.years("payment_lag", self.payment_lag))
        if self.payment_lag and not self._is_price:
            raise InputError("payment_lag is for a price, and a probability pays nothing. Leave it out.")
        if self.payment_lag >= 1:
            warn(f"payment_lag is {self.payment_lag:g} years. For days write {self.payment_lag:g}D.")
        resolve_maturity(self.maturity, self._times)

    @property
    def _lag(self) -> float:
        """Return the lag to put in the claims' schedules, which is zero if they apply it themselves."""
        return self.payment_lag

    @property
    def _times(self) -> Sequence[float] | None:
        return getattr(self, "times", None)

    @property
    def _maturity(self) -> float:
        return resolve_maturity(self.maturity, self._times)

    @abstractmethod
    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        """Return the claims whose values add up to the contract's. They must all have the same times."""


@dataclass(frozen=True)
class OnBarrier(Contract):
    """This is the base of the contracts whose first argument is a barrier."""

    barrier: Barrier
    _: KW_ONLY

    def __post_init__(self) -> None:
        if not isinstance(self.barrier, Barrier):
            raise InputError(f"barrier must be a Barrier, such as Barrier(lower=90), not {self.barrier!r}.")
        super().__post_init__()

    @property
    def _times(self) -> Sequence[float] | None:
        return self.barrier.times

    def _schedule(self, fixing: InitialFixing) -> Schedule:
        return self.barrier._schedule(self._maturity, fixing)


@dataclass(frozen=True, kw_only=True)
class OnFixings(Contract):
    """This is the base of the contracts that read prices on their own dates, and may have a barrier."""

    dates: int | None = None
    times: Sequence[float] | None = None
    barrier: Barrier | None = None

    def __post_init__(self) -> None:
        check_dates(self, self.dates, self.times)
        if not isinstance(self.barrier, Barrier | None):
            raise InputError(f"barrier must be a Barrier, such as Barrier(lower=90), not {self.barrier!r}.")
        super().__post_init__()

    @property
    def _times(self) -> Sequence[float] | None:
        """Return the contract's times or the barrier's, whichever end later."""
        given = [times for times in (self.times, getattr(self.barrier, "times", None)) if times]
        return max(given, key=lambda times: times[-1], default=None)

    def _schedule_and_fixings(self, fixing: InitialFixing) -> tuple[Schedule, Array]:
        """Return the barrier's schedule and the fixing times, of which the last is always maturity."""
        times = np.unique(resolve_times(self.dates, self.times, self._maturity))
        if self.barrier is None:
            schedule = without_barrier(self._maturity, times, fixing.model.assets)
        else:
            schedule = self.barrier._schedule(self._maturity, fixing)
        return schedule, np.union1d(times, [self._maturity])


def resolve(contract: Contract, model: Model) -> Trade:
    """Return the contract as a trade, with its levels as prices against the model's market."""
    if not isinstance(contract, Contract) or not isinstance(model, Model):
        raise InputError(
            "The contract comes first, such as Hit(...), and the model second, such as BlackScholes(...); "
            f"not {type(contract).__name__} and {type(model).__name__}."
        )
    if contract._is_price and model.lognormal and model.drift is not None:
        raise InputError(
            "drift is for real-world probabilities, and a price needs the risk-neutral one. Give rate and "
            "dividend instead."
        )
    check_assets(type(contract), model)
    model.check_maturity(contract._maturity)
    initial = model.spot if contract.initial is None else contract.initial
    initials = np.array(checks.per_asset("initial", initial, model.assets))
    trade = Trade(tuple(contract._claims(InitialFixing(model, initials))))
    return trade.with_schedules(partial(replace, lag=contract._lag)) if contract._lag else trade


def check_assets(kind: type[Contract], model: Model) -> None:
    if kind._for_one_asset:
        one_asset(kind._for_one_asset, model)


def one_asset(what: str, model: Model) -> None:
    """Refuse a model of several assets, naming the contract or the term as `what`."""
    if model.assets > 1:
        raise InputError(f"{what} is for one asset, but spot has {model.assets} values.")
