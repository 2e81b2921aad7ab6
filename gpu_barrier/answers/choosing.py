"""This module finds the engines that can price a trade, and the order in which `Auto` tries them.

A trade is a contract resolved to numbers. It is a sum of claims, each a schedule of levels and a rule.
"""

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
"""The module under `engines` for each method, with the most trustworthy method first.

Each module is imported only when it is used, so that the program starts quickly.
"""

COARSE_SHARE = 2e-3
"""The share of the contract's size above which a grid's error is no better than a simulation's."""

RARE_HIT_SHARE = 0.01
"""The share of the value above which a grid's error loses to importance sampling, when a hit is rare."""


def choices(trade: Trade, model: Model, method: Method) -> Iterator[Method]:
    """Yield the methods to try, in order.

    `Auto` skips a grid that would lose to simulation without running it, unless the user gave grid settings.
    """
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
    """Return the settings with importance sampling in place of the plain sampler, if a hit is rare."""
    is_rare = simulation.sampler == "philox" and _is_rare(trade, model)
    return replace(simulation, sampler="importance") if is_rare else simulation


def _is_rare(trade: Trade, model: Model) -> bool:
    from gpu_barrier.engines.simulation.planning.importance.choose import is_rare

    return is_rare(trade, model)


def loses_to_simulation(result: Result, trade: Trade, model: Model, method: Auto) -> bool:
    """Return whether a grid's answer is worse than a simulation's would be.

    A grid whose `nodes` the user chose is always kept.
    """
    error, share = result.error or 0, method.simulation.relative_tolerance or RARE_HIT_SHARE
    if method.grid.nodes:
        return False
    if error > COARSE_SHARE * trade.size(model):
        return True
    can_tilt = method.simulation.sampler in ("philox", "importance")
    return error > share * abs(result.value) and can_tilt and _is_rare(trade, model)


def first_choice(trade: Trade, model: Model, method: Method) -> Method | None:
    """Return the first method that `answer` will run, or None if no choice supports the trade."""
    for choice in choices(trade, model, method):
        with suppress(UnsupportedError):
            engine_for(trade, model, choice)
            return choice
    return None


def applicable(trade: Trade, model: Model) -> list[Method]:
    """Return the methods that support the trade and the model, with the most trustworthy first."""
    methods = []
    for kind in ENGINES:
        with suppress(UnsupportedError):
            engine_for(trade, model, kind())
            methods.append(kind())
    return methods


def engine_for(trade: Trade, model: Model, method: Method) -> ModuleType:
    """Return the method's engine, or raise `UnsupportedError` if it cannot take the trade or the model."""
    engine = import_module(f"gpu_barrier.engines.{ENGINES[type(method)]}")
    if not model.is_brownian and not isinstance(method, MonteCarlo | FiniteDifferences | Exact):
        raise UnsupportedError(f"does not take {model.title}")
    for claim in trade.claims:
        engine.check(claim, model, method)
    return engine
