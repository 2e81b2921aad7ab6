"""What every contract has."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from gpu_barrier.contracts.parts.barrier import Barrier
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.dates import resolve_maturity
from gpu_barrier.contracts.parts.levels import Fixing
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.models.base import Model


@dataclass(frozen=True, kw_only=True)
class Contract(ABC):
    """Terms that all contracts share.

    Parameters
    ----------
    maturity
        In years. It defaults to the last of the times.
    initial
        The price, or one for each asset, to which `Relative` levels refer. It defaults to the spot.
    """

    maturity: float | None = None
    initial: float | Sequence[float] | None = None

    _is_price: ClassVar[bool] = True
    _for_one_asset: ClassVar[str | None] = None
    """What to call the contract, if it refuses several assets."""

    def __post_init__(self) -> None:
        if self.maturity is not None:
            checks.store(self, maturity=checks.years("maturity", self.maturity))
        if self.initial is not None:
            initial = checks.numbers("initial", self.initial)
            checks.store(self, initial=tuple(initial.ravel().tolist()) if initial.ndim else float(initial))
        resolve_maturity(self.maturity, self._times)

    @property
    def _times(self) -> Sequence[float] | None:
        return getattr(self, "times", None)

    @property
    def _maturity(self) -> float:
        return resolve_maturity(self.maturity, self._times)

    @abstractmethod
    def _claims(self, fixing: Fixing) -> list[Claim]:
        """The parts whose values add up to the contract's. They all have the same times."""


@dataclass(frozen=True)
class OnBarrier(Contract):
    barrier: Barrier
    _: KW_ONLY

    def __post_init__(self) -> None:
        if not isinstance(self.barrier, Barrier):
            raise InputError(f"barrier must be a Barrier, such as Barrier(lower=90), not {self.barrier!r}.")
        super().__post_init__()

    @property
    def _times(self) -> Sequence[float] | None:
        return self.barrier.times

    def _schedule(self, fixing: Fixing) -> Schedule:
        return self.barrier._schedule(self._maturity, fixing)


def resolve(contract: Contract, model: Model) -> list[Claim]:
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
    return contract._claims(Fixing(model, initials))


def check_assets(kind: type[Contract], model: Model) -> None:
    if kind._for_one_asset:
        one_asset(kind._for_one_asset, model)


def one_asset(what: str, model: Model) -> None:
    if model.assets > 1:
        raise InputError(f"{what} is for one asset, but spot has {model.assets} values.")
