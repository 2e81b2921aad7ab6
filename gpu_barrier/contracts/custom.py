"""A custom contract is the user's own rule for one date, which is traced like the built-in rules."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Reports, Row, State, Table
from gpu_barrier.contracts.parts.base import OnFixings
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.custom_views import Date, Memory, explained
from gpu_barrier.contracts.parts.levels import InitialFixing, Relative
from gpu_barrier.contracts.parts.reports import ReportMeans, with_figures_by_date
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.result import Result
from gpu_barrier.models.base import Model
from gpu_barrier.programs.parts import FixingDates, Observed
from gpu_barrier.programs.trace import Trace


@dataclass(frozen=True)
class Custom(OnFixings):
    """A custom contract pays whatever your own rule says, date by date.

    The rule is compiled into the simulation's kernel, and runs on every backend and under every model.
    Besides the value, the result has `by_date` (the probability of ending on each date), `cash_flows` and
    `life`. `maturity` is in years, and so is `payment_lag`, which delays each payment. `Relative` levels
    refer to `initial`, which defaults to the spot.

    Parameters
    ----------
    rule
        A function ``rule(date, own)`` that applies on each of the dates and at maturity, and returns nothing.
    dates, times
        A count of evenly spaced dates that end at maturity, or their times in years.
    barrier
        The `Barrier` that ``date.survival`` refers to. It is monitored on its own dates, or continuously.
    terms
        Numbers that the rule reads as ``date.<name>``: one for all the dates, or a list with one for each,
        maturity included. Changing their values does not compile a new kernel.
    state
        The starting value of each thing that the rule remembers as ``own.<name>``: a number, a flag, or a
        list with a number for each asset.

    Writing a rule
    --------------
    date.prices, date.performances
        The prices, and the prices divided by `initial`. With several assets, each has a number per asset.
    date.survival
        1 until the barrier is hit, and then 0. For a continuous barrier it is a probability: multiply by it.
    date.time, date.is_last
        The time in years from today, and whether this date is maturity. An ``if`` may test ``is_last``.
    date.pay(amount), date.end(flag)
        Pay an amount on this date, and end the contract after this date if the flag is true.
    date.xp
        The functions ``where``, ``minimum``, ``maximum``, ``exp``, ``log``, ``sqrt`` and ``double``, and the
        reductions over the assets: ``min``, ``max``, ``sum``, ``prod``, ``all`` and ``any``.

    A rule cannot branch on a path's numbers. Write ``date.xp.where`` in place of ``if``, and ``&``, ``|`` and
    ``~`` in place of ``and``, ``or`` and ``not``.
    """

    rule: Callable[[Any, Any], object]
    _: KW_ONLY
    terms: Mapping[str, float | Sequence[float]] = field(default_factory=dict)
    state: Mapping[str, float | bool | Sequence[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not callable(self.rule):
            raise InputError(f"rule must be a function of a date and the state, not {self.rule!r}.")
        super().__post_init__()
        for name in [name for name in self.terms if hasattr(Date, name) or name in Date.__annotations__][:1]:
            raise InputError(f"terms has {name}, which is a built-in attribute of date. Rename it.")

    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        schedule, times = self._schedule_and_fixings(fixing)
        terms = {
            name: _numbers(f"terms[{name!r}]", each, len(times), "dates") for name, each in self.terms.items()
        }
        assets = fixing.model.assets
        state = {
            name: np.asarray(each)
            if isinstance(each, bool)
            else _numbers(f"state[{name!r}]", each, assets, "assets")
            for name, each in self.state.items()
        }
        if assets == 1:
            state = {name: each.squeeze() for name, each in state.items()}
        claim = Ruled(schedule, self.rule, times, terms, state, fixing.by_asset("initial", Relative(1)))
        claim.check()
        return [claim]


def _numbers(key: str, given: Any, count: int, what: str) -> Array:
    numbers = checks.numbers(key, given, infinite=True)
    if numbers.shape not in ((), (count,)):
        raise InputError(f"{key} has {numbers.size} values. Give one, or one for each of the {count} {what}.")
    return numbers


@dataclass(frozen=True, eq=False)
class Ruled(Claim):
    """This claim runs a `Custom` contract's rule.

    The user's terms and state are stored under numbered names, such as `term_0`, so that they cannot clash
    with the built-in names.
    """

    rule: Callable[[Any, Any], object]
    times: Array
    terms: Mapping[str, Array]
    state: Mapping[str, Array]
    initial: Array

    @property
    def fixings(self) -> Array:
        return self.times

    def later(self, elapsed: float, model: Model) -> Self:
        return replace(super().later(elapsed, model), times=self.times - elapsed)

    def check(self) -> None:
        """Trace the rule on symbols, so that every backend alike refuses what no kernel could run."""
        for is_last in (False, True)[len(self.times) == 1 :]:
            xp = Trace()
            number = partial(xp.read, "row", dtype=float)
            row = SimpleNamespace(
                is_last=is_last, time=number("time"), per_initial=number("initial", per_asset=True)
            )
            vars(row).update({f"term_{place}": number(name) for place, name in enumerate(self.terms)})
            own = {
                f"state_{place}": xp.read("own", name, each.dtype, each.ndim > 0)
                for place, (name, each) in enumerate(self.state.items())
            }
            path = SimpleNamespace(prices=number("prices", per_asset=True), survival=number("survival"))
            try:
                self._run(xp, SimpleNamespace(**own), path, row)
            except (TypeError, AttributeError) as error:
                raise InputError(explained(error, traceback.extract_tb(error.__traceback__))) from error

    def table(self, dates: FixingDates) -> Table:
        terms = {
            f"term_{place}": np.broadcast_to(each, len(self.times))
            for place, each in enumerate(self.terms.values())
        }
        state = {f"first_{place}": each for place, each in enumerate(self.state.values())}
        return Table(terms, state | {"per_initial": 1 / self.initial})

    def start(self, xp: Namespace, own: State, date: Row) -> None:
        own.is_live, own.value, own.life = True, 0.0, 0.0
        for place in range(len(self.state)):
            setattr(own, f"state_{place}", getattr(date, f"first_{place}"))

    def fix(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        view = self._run(xp, own, path, date)
        paid, ends = xp.where(own.is_live, view.paid, 0.0), own.is_live & view.ends
        own.value = own.value + date.discount * paid
        own.life = xp.where(own.is_live, date.time, own.life)
        own.is_live = own.is_live & ~ends
        return {"end": ends, "cash_flow": paid}

    def _run(self, xp: Namespace, own: State, path: Any, row: Row) -> Date:
        terms = {name: getattr(row, f"term_{place}") for place, name in enumerate(self.terms)}
        date = Date(xp, path, row, terms, is_single=len(self.initial) == 1)
        if self.rule(date, Memory(xp, own, list(self.state), row.time)) is not None:
            raise InputError(
                "The rule returns a value, which would be ignored. Call date.pay(amount) instead."
            )
        return date

    def goes_on(self, xp: Namespace, own: State, may_survive: Value) -> Value:
        return own.is_live

    def finish(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        return {"life": own.life, "value": own.value}

    def report(self, result: Result, reports: ReportMeans) -> Result:
        return with_figures_by_date(result, self.times, reports, finals=["life"])

    def size(self, spots: Array) -> float:
        return 1.0
