"""Which engine answers: those that can, and the order in which `auto` tries them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from types import ModuleType

from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.core.errors import UnsupportedError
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
from gpu_barrier.core.result import Result
from gpu_barrier.models.base import Model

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


def choices(trade: Trade, model: Model, method: Method) -> Iterator[Method]:
    """The methods to try, in order. A grid that would lose to simulation is left out before it is paid for,
    unless its settings were given."""
    if not isinstance(method, Auto):
        yield method
        return
    yield Exact()
    grid = import_module(f"gpu_barrier.engines.{ENGINES[FiniteDifferences]}")
    if method.grid != FiniteDifferences() or all(
        grid.beats_simulation(claim, model) for claim in trade.claims
    ):
        yield method.grid
    yield with_sampler_chosen(method.simulation, trade, model)


def with_sampler_chosen(simulation: MonteCarlo, trade: Trade, model: Model) -> MonteCarlo:
    is_rare = simulation.sampler == "philox" and _is_rare(trade, model)
    return replace(simulation, sampler="importance") if is_rare else simulation


def _is_rare(trade: Trade, model: Model) -> bool:
    from gpu_barrier.engines.simulation.planning.importance.choose import is_rare

    return is_rare(trade, model)


def gives_way(result: Result, trade: Trade, model: Model, method: Auto) -> bool:
    """Whether a grid's answer is worse than a simulation's would be."""
    error, share = result.error or 0, method.simulation.relative_tolerance or UNRESOLVED
    if method.grid.nodes:
        return False
    if error > ROUGH * trade.size(model):
        return True
    can_tilt = method.simulation.sampler in ("philox", "importance")
    return error > share * abs(result.value) and can_tilt and _is_rare(trade, model)


def first_choice(trade: Trade, model: Model, method: Method) -> Method | None:
    """The method that `answer` will start on, if any can honour the claims."""
    for choice in choices(trade, model, method):
        with suppress(UnsupportedError):
            engine_for(trade, model, choice)
            return choice
    return None


def applicable(trade: Trade, model: Model) -> list[Method]:
    """The methods that can honour the claims, the most trustworthy first."""
    methods = []
    for kind in ENGINES:
        with suppress(UnsupportedError):
            engine_for(trade, model, kind())
            methods.append(kind())
    return methods


def engine_for(trade: Trade, model: Model, method: Method) -> ModuleType:
    engine = import_module(f"gpu_barrier.engines.{ENGINES[type(method)]}")
    if not model.is_brownian and not isinstance(method, MonteCarlo | FiniteDifferences | Exact):
        raise UnsupportedError(f"does not take {model.title}")
    for claim in trade.claims:
        engine.check(claim, model, method)
    return engine
