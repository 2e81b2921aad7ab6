"""This module holds `Payoff`, which the user writes as a function of arrays of simulated paths."""

from collections.abc import Callable, Collection
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.base import OnFixings
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.levels import InitialFixing
from gpu_barrier.contracts.parts.observations import STATISTICS, Observations
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.models.base import Model


@dataclass(frozen=True)
class Payoff(OnFixings):
    """A payoff pays at maturity whatever your own function of the whole path returns.

    It is always simulated, on the CPU or the GPU. `Custom` is faster, and can pay before maturity. `maturity`
    is in years, and so is `payment_lag`, which delays each payment. `Relative` levels refer to `initial`,
    which defaults to the spot.

    Parameters
    ----------
    function
        A function that takes a batch of paths as `Observations`, and returns each path's undiscounted payment
        as an array of shape (paths,). Write it with the functions of ``paths.xp``. It is called on many
        batches, from several threads.
    dates, times
        The fixings, on which it reads prices: a count of evenly spaced dates, or their times in years.
        Maturity is always the last fixing.
    barrier
        The `Barrier` that ``paths.survival`` and the optional observations refer to. Without one, ``low`` and
        ``high`` are taken over the fixings.
    observe
        The optional observations that the function reads, out of ``"low"``, ``"high"``, ``"share_inside"``,
        ``"hit_discount"`` and ``"hit_price"``. The first three are not available with a continuous barrier.
    """

    function: Callable[[Observations], Any]
    _: KW_ONLY
    observe: Collection[str] = ()

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"function must be a function of the observations, not {self.function!r}.")
        super().__post_init__()
        names = [self.observe] if isinstance(self.observe, str) else self.observe
        checks.store(self, observe=frozenset(checks.choice("observe", name, STATISTICS) for name in names))

    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        schedule, times = self._schedule_and_fixings(fixing)
        return [Bespoke(schedule, self.function, times, frozenset(self.observe))]


@dataclass(frozen=True, eq=False)
class Bespoke(Claim):
    """This claim prices a `Payoff`. It has no rule: its paths are recorded and passed to the function."""

    function: Callable[[Observations], Any]
    times: Array
    observed: frozenset[str] = frozenset()

    @property
    def fixings(self) -> Array:
        return self.times

    @property
    def statistics(self) -> frozenset[str]:
        return self.observed

    def later(self, elapsed: float, model: Model) -> Self:
        return replace(super().later(elapsed, model), times=self.times - elapsed)

    @property
    def array_payoff(self) -> Callable[[Observations], Any]:
        return self._discounted_payoff

    def _discounted_payoff(self, paths: Observations) -> Any:
        amounts, wanted = self.function(paths), paths.survived.shape
        shape = getattr(amounts, "shape", None)
        if shape not in (wanted, (1, *wanted)):
            found = type(amounts).__name__ if shape is None else f"shape {shape}"
            raise InputError(f"A payoff must return one amount for each path, shape {wanted}, not {found}.")
        return float(paths.discounts[-1]) * paths.xp.reshape(
            paths.xp.astype(amounts, paths.xp.float64), wanted
        )

    def size(self, spots: Array) -> float:
        return 1.0
