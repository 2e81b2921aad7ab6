"""The front door: picks an engine and returns a Result."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from gpu_barrier.contracts.parts.base import Contract, resolve
from gpu_barrier.contracts.parts.claim import Claim, size_of
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, UnsupportedError, warn
from gpu_barrier.core.methods import (
    BGK,
    Auto,
    Copula,
    Exact,
    FiniteDifferences,
    Method,
    MonteCarlo,
    MultivariateNormal,
    Overshoot,
    ShiftedCopula,
)
from gpu_barrier.core.progress import Progress, reporting_to, tracked
from gpu_barrier.core.result import Result
from gpu_barrier.models.base import Model

if TYPE_CHECKING:
    from gpu_barrier.engines.risks.inputs import Wanted

ENGINES: dict[type[Method], str] = {
    Exact: "exact.engine",
    FiniteDifferences: "pde.engine",
    MonteCarlo: "simulation.engine",
    MultivariateNormal: "multivariate",
    Overshoot: "shifted",
    BGK: "shifted",
    ShiftedCopula: "copula",
    Copula: "copula",
}
"""The module under `engines` for each method. Each is imported only when used, so that answers start
quickly."""


ROUGH = 2e-3
"""Past this share of the contract's size, the error of a grid is no better than a simulation's."""
UNRESOLVED = 0.01
"""Nor, where a hit is rare, past this share of the value."""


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
    claims = resolve(contract, model)
    method = method or Auto()
    if not isinstance(method, Method):
        raise InputError(f"method must be one such as Exact() or MonteCarlo(), not {method!r}.")
    return answer(claims, model, method, progress, wanted_of(greeks, sensitivities))


def wanted_of(greeks: bool, sensitivities: bool) -> "Wanted | None":
    return "sensitivities" if sensitivities else "greeks" if greeks else None


def answer(
    claims: Sequence[Claim],
    model: Model,
    method: Method,
    progress: Progress | None = None,
    risks: "Wanted | None" = None,
) -> Result:
    """The sum of the claims, by the first of the method's choices that can honour them."""
    result = _first_answer(claims, model.lagged(claims[0].lag), method, progress, risks)
    return replace(result, asset_names=tuple(model.asset_names)) if model.asset_names else result


def _first_answer(
    claims: Sequence[Claim], model: Model, method: Method, progress: Progress | None, risks: "Wanted | None"
) -> Result:
    for choice in choices(claims, model, method):
        try:
            engine = engine_for(claims, model, choice)
            if isinstance(choice, MonteCarlo):
                return engine.simulate(claims, model, choice, progress, risks)
            with reporting_to(progress):
                result = _solve(engine, choice, claims, model)
            if isinstance(choice, FiniteDifferences):
                if isinstance(method, Auto) and _gives_way(result, claims, model, method):
                    continue
                _warn_if_unresolved(result, claims, model)
            if risks:
                from gpu_barrier.engines.risks.differences import by_differences

                with reporting_to(progress):
                    result = by_differences(result, claims, model, choice, risks, engine)
            return claims[0].completed(result, model)
        except UnsupportedError as error:
            refusal = f"method {choice.name} {error}."
    others = [other.name for other in applicable(claims, model) if other.name != choice.name]
    raise UnsupportedError(f"{refusal} Use method {checks.either(others)}." if others else refusal)


def choices(claims: Sequence[Claim], model: Model, method: Method) -> Iterator[Method]:
    """The methods to try, in order. A grid that would lose to simulation is left out before it is paid for,
    unless its settings were given."""
    if not isinstance(method, Auto):
        yield method
        return
    yield Exact()
    grid = import_module(f"gpu_barrier.engines.{ENGINES[FiniteDifferences]}")
    if method.grid != FiniteDifferences() or grid.beats_simulation(claims[0], model):
        yield method.grid
    is_rare = method.simulation.sampler == "philox" and _is_rare(claims, model)
    yield replace(method.simulation, sampler="importance") if is_rare else method.simulation


def _is_rare(claims: Sequence[Claim], model: Model) -> bool:
    from gpu_barrier.engines.simulation.importance.choose import is_rare

    return is_rare(claims, model)


def _gives_way(result: Result, claims: Sequence[Claim], model: Model, method: Auto) -> bool:
    """Whether a grid's answer is worse than a simulation's would be."""
    error, share = result.error or 0, method.simulation.relative_tolerance or UNRESOLVED
    if method.grid.nodes:
        return False
    if error > ROUGH * size_of(claims, model):
        return True
    can_tilt = method.simulation.sampler in ("philox", "importance")
    return error > share * abs(result.value) and can_tilt and _is_rare(claims, model)


def first_choice(claims: Sequence[Claim], model: Model, method: Method) -> Method | None:
    """The method that `answer` will start on, if any can honour the claims."""
    for choice in choices(claims, model, method):
        with suppress(UnsupportedError):
            engine_for(claims, model, choice)
            return choice
    return None


def applicable(claims: Sequence[Claim], model: Model) -> list[Method]:
    """The methods that can honour the claims, the most trustworthy first."""
    methods = []
    for kind in ENGINES:
        with suppress(UnsupportedError):
            engine_for(claims, model, kind())
            methods.append(kind())
    return methods


def engine_for(claims: Sequence[Claim], model: Model, method: Method) -> ModuleType:
    engine = import_module(f"gpu_barrier.engines.{ENGINES[type(method)]}")
    if not model.is_brownian and not isinstance(method, MonteCarlo | FiniteDifferences | Exact):
        raise UnsupportedError(f"does not take {model.title}")
    for claim in claims:
        engine.check(claim, model, method)
    return engine


def _solve(engine: ModuleType, method: Method, claims: Sequence[Claim], model: Model) -> Result:
    parts = [engine.solve(claim, model, method) for claim in tracked(claims)]
    errors = [part.error for part in parts if part.error is not None]
    result = replace(parts[0], value=sum(part.value for part in parts), error=sum(errors) if errors else None)
    if not math.isfinite(result.value):
        raise InputError("The value overflows. Check the sizes of rate, dividend, vol and maturity.")
    return result


def _warn_if_unresolved(result: Result, claims: Sequence[Claim], model: Model) -> None:
    if (result.error or 0) > ROUGH * size_of(claims, model):
        warn(f"The grid is coarse for this case: the error may be {result.error:.2g}. Give more nodes.")
    is_settled = all(claim.schedule.has_hit(model.spots) for claim in claims)
    if result.error and abs(result.value) <= result.error and not is_settled:
        warn(
            f"The grid cannot tell this value from zero: {result.value:.2g} is no larger than its error, "
            f"{result.error:.2g}. Read it only as small, or give more nodes."
        )
