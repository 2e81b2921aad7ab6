"""This module holds `evaluate`, which tries the engines in turn and returns a `Result`."""

import math
from dataclasses import replace
from types import ModuleType
from typing import TYPE_CHECKING

from gpu_barrier.answers.choosing import COARSE_SHARE, applicable, choices, engine_for, loses_to_simulation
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
    """Return the present value of a contract, or the probability that a question asks for.

    Parameters
    ----------
    contract
        A contract such as `BarrierOption` or `Note`, or a question such as `Hit` or `Passage`.
    model
        The market and its dynamics, such as `BlackScholes`, `LocalVol` or `Heston`.
    method
        How to calculate the answer, such as `Exact()`, `FiniteDifferences()` or `MonteCarlo()`. The default
        is `Auto()`, which uses the exact method where there is one, then finite differences where they beat
        simulation, and otherwise simulation.
    greeks
        Whether to add delta, gamma, vega, rho and theta to the result, each with its error.
    sensitivities
        Whether to add the Greeks and also the detailed risks: by expiry, by quote, to dividends, to
        correlations and to Heston's parameters.
    progress
        A function to call with two integers, the work done and the work expected. The work is counted in
        paths for a simulation, and otherwise in thousandths. It starts again from zero after a pilot run (a
        short simulation that chooses the settings), and again for the risks.

    Returns
    -------
    Result
        The value, its error, the method that answered, and any risks and figures by date.

    Raises
    ------
    InputError
        If the input is invalid, or the method does not support the model or one of the contract's terms.
    BackendError
        If the GPU was asked for and cannot be used.
    """
    trade = resolve(contract, model)
    method = method or Auto()
    if not isinstance(method, Method):
        raise InputError(f"method must be one such as Exact() or MonteCarlo(), not {method!r}.")
    return answer(trade, model, method, progress, wanted_of(greeks, sensitivities))


def wanted_of(greeks: bool, sensitivities: bool) -> "Wanted | None":
    """Return the set of risks that the two flags ask for. The sensitivities include the Greeks."""
    return "sensitivities" if sensitivities else "greeks" if greeks else None


def answer(
    trade: Trade,
    model: Model,
    method: Method,
    progress: Progress | None = None,
    risks: "Wanted | None" = None,
) -> Result:
    """Evaluate a trade (a contract resolved to numbers) by the first choice of method that supports it."""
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
                if isinstance(method, Auto) and loses_to_simulation(result, trade, model, method):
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
    """Add up the values and the errors of the trade's claims, by an engine other than simulation."""
    parts = [engine.solve(claim, model, method) for claim in tracked(trade.claims)]
    errors = [part.error for part in parts if part.error is not None]
    result = replace(parts[0], value=sum(part.value for part in parts), error=sum(errors) if errors else None)
    if not math.isfinite(result.value):
        raise InputError("The value overflows. Check the sizes of rate, dividend, vol and maturity.")
    return result


def _warn_if_unresolved(result: Result, trade: Trade, model: Model) -> None:
    """Warn if a grid's error is large beside the contract's size, or beside the value itself."""
    if (result.error or 0) > COARSE_SHARE * trade.size(model):
        warn(f"The grid is coarse for this case: the error may be {result.error:.2g}. Give more nodes.")
    is_settled = all(claim.schedule.has_hit(model.spots) for claim in trade.claims)
    if result.error and abs(result.value) <= result.error and not is_settled:
        warn(
            f"The grid cannot tell this value from zero: {result.value:.2g} is no larger than its error, "
            f"{result.error:.2g}. Read it only as small, or give more nodes."
        )
