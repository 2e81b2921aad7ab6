"""The front door: picks an engine and returns a Result."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from types import ModuleType

from gpu_barrier import checks
from gpu_barrier.claims import Claim
from gpu_barrier.contracts.base import Contract, resolve
from gpu_barrier.errors import InputError, UnsupportedError
from gpu_barrier.methods import BGK, Auto, Exact, Method, MonteCarlo, MultivariateNormal, Overshoot
from gpu_barrier.models import Model
from gpu_barrier.result import Progress, Result

ENGINES: dict[type[Method], str] = {
    Exact: "exact.engine",
    MonteCarlo: "simulation.engine",
    MultivariateNormal: "multivariate",
    Overshoot: "shifted",
    BGK: "shifted",
}
"""The module under `engines` for each method. Each is imported only when used, so that answers start
quickly."""


def evaluate(
    contract: Contract, model: Model, method: Method | None = None, *, progress: Progress | None = None
) -> Result:
    """The probability that a question asks for, or the present value of a contract.

    Parameters
    ----------
    contract
        Such as `Hit`, `Passage` or `BarrierOption`.
    model
        `BlackScholes`, `Bachelier` or `Displaced`.
    method
        By default `Auto`: exact where that exists. The result says which method answered.
    progress
        Called during a simulation with the paths done and the paths expected.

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
    return answer(claims, model, method, progress)


def answer(claims: Sequence[Claim], model: Model, method: Method, progress: Progress | None = None) -> Result:
    """The sum of the claims, by the first of the method's choices that can honour them."""
    for choice in [Exact(), method.simulation] if isinstance(method, Auto) else [method]:
        try:
            return _run(claims, model, choice, progress)
        except UnsupportedError as error:
            refusal = f"method {choice.name} {error}."
    others = [other.name for other in applicable(claims, model) if other.name != choice.name]
    raise UnsupportedError(f"{refusal} Use method {checks.either(others)}." if others else refusal)


def applicable(claims: Sequence[Claim], model: Model) -> list[Method]:
    """The methods that can honour the claims, the most trustworthy first."""
    methods = []
    for kind in ENGINES:
        with suppress(UnsupportedError):
            _engine(claims, model, kind())
            methods.append(kind())
    return methods


def _engine(claims: Sequence[Claim], model: Model, method: Method) -> ModuleType:
    engine = import_module(f"gpu_barrier.engines.{ENGINES[type(method)]}")
    for claim in claims:
        engine.check(claim, model, method)
    return engine


def _run(claims: Sequence[Claim], model: Model, method: Method, progress: Progress | None) -> Result:
    engine = _engine(claims, model, method)
    if isinstance(method, MonteCarlo):
        return engine.simulate(claims, model, method, progress)
    parts = [engine.solve(claim, model, method) for claim in claims]
    errors = [part.error for part in parts if part.error is not None]
    result = replace(parts[0], value=sum(part.value for part in parts), error=sum(errors) if errors else None)
    if not math.isfinite(result.value):
        raise InputError("The value overflows. Check the sizes of rate, dividend, vol and maturity.")
    return result
