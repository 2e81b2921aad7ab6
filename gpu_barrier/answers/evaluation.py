"""The front door: tries the engines in turn, and returns a Result."""

import math
from dataclasses import replace
from types import ModuleType
from typing import TYPE_CHECKING

from gpu_barrier.answers.choosing import ROUGH, applicable, choices, engine_for, gives_way
from gpu_barrier.contracts.parts.base import Contract, resolve
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, UnsupportedError, warn
from gpu_barrier.core.methods import (
    Auto,
    FiniteDifferences,
    Method,
    MonteCarlo,
)
from gpu_barrier.core.progress import Progress, reporting_to, tracked
from gpu_barrier.core.result import Result
from gpu_barrier.models.base import Model

if TYPE_CHECKING:
    from gpu_barrier.engines.risks.keys import Wanted


def evaluate(
    contract: Contract,
    model: Model,
    method: Method | None = None,
    *,
    greeks: bool = False,
    sensitivities: bool = False,
    progress: Progress | None = None,
) -> Result:
    """The probability that a question asks for, or the present value of a contract.

    Parameters
    ----------
    contract
        Such as `Hit`, `Passage` or `BarrierOption`.
    model
        Such as `BlackScholes`, `LocalVol` or `Heston`.
    method
        By default `Auto`: exact where that exists. The result says which method answered.
    greeks
        Add delta, gamma, vega, rho and theta, each with its error.
    sensitivities
        Add those, and the risks by expiry, by quote, to dividends, to correlations and to Heston's
        parameters.
    progress
        Called with the work done and the work expected: paths in a simulation, and otherwise thousandths.
        It starts again from zero after a pilot run, and for the risks.

    Raises
    ------
    InputError
        If the input is wrong, or the method cannot honour one of the contract's terms.
    BackendError
        If the GPU was asked for and cannot be used.
    """
    trade = resolve(contract, model)
    method = method or Auto()
    if not isinstance(method, Method):
        raise InputError(f"method must be one such as Exact() or MonteCarlo(), not {method!r}.")
    return answer(trade, model, method, progress, wanted_of(greeks, sensitivities))


def wanted_of(greeks: bool, sensitivities: bool) -> "Wanted | None":
    return "sensitivities" if sensitivities else "greeks" if greeks else None


def answer(
    trade: Trade,
    model: Model,
    method: Method,
    progress: Progress | None = None,
    risks: "Wanted | None" = None,
) -> Result:
    """The sum of the claims, by the first of the method's choices that can honour them."""
    result = _first_answer(trade, model, method, progress, risks)
    return replace(result, asset_names=tuple(model.asset_names)) if model.asset_names else result


def _first_answer(
    trade: Trade, model: Model, method: Method, progress: Progress | None, risks: "Wanted | None"
) -> Result:
    for choice in choices(trade, model, method):
        try:
            engine = engine_for(trade, model, choice)
            if isinstance(choice, MonteCarlo):
                return engine.simulate(trade, model, choice, progress, risks)
            with reporting_to(progress):
                result = _solve(engine, choice, trade, model)
            if isinstance(choice, FiniteDifferences):
                if isinstance(method, Auto) and gives_way(result, trade, model, method):
                    continue
                _warn_if_unresolved(result, trade, model)
            if risks:
                from gpu_barrier.engines.risks.differences import by_differences

                with reporting_to(progress):
                    result = by_differences(result, trade, model, choice, risks, engine)
            return trade.completed(result, model)
        except UnsupportedError as error:
            refusal = f"method {choice.name} {error}."
    others = [other.name for other in applicable(trade, model) if other.name != choice.name]
    raise UnsupportedError(f"{refusal} Use method {checks.either(others)}." if others else refusal)


def _solve(engine: ModuleType, method: Method, trade: Trade, model: Model) -> Result:
    parts = [engine.solve(claim, model, method) for claim in tracked(trade.claims)]
    errors = [part.error for part in parts if part.error is not None]
    result = replace(parts[0], value=sum(part.value for part in parts), error=sum(errors) if errors else None)
    if not math.isfinite(result.value):
        raise InputError("The value overflows. Check the sizes of rate, dividend, vol and maturity.")
    return result


def _warn_if_unresolved(result: Result, trade: Trade, model: Model) -> None:
    if (result.error or 0) > ROUGH * trade.size(model):
        warn(f"The grid is coarse for this case: the error may be {result.error:.2g}. Give more nodes.")
    is_settled = all(claim.schedule.has_hit(model.spots) for claim in trade.claims)
    if result.error and abs(result.value) <= result.error and not is_settled:
        warn(
            f"The grid cannot tell this value from zero: {result.value:.2g} is no larger than its error, "
            f"{result.error:.2g}. Read it only as small, or give more nodes."
        )
