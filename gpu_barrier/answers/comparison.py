"""This module prices one contract by every method and backend that applies, for comparison."""

import time
from dataclasses import dataclass, replace

from gpu_barrier.answers.choosing import applicable, with_sampler_chosen
from gpu_barrier.answers.evaluation import answer
from gpu_barrier.contracts.parts.base import Contract, resolve
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.core.errors import BackendError, UnsupportedError
from gpu_barrier.core.methods import Auto, FiniteDifferences, Method, MonteCarlo, MultivariateNormal, Seeded
from gpu_barrier.core.progress import Progress
from gpu_barrier.core.result import Result
from gpu_barrier.models.base import Model


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """A comparison is one row of `compare`: a method's result, or the reason why it has none.

    Attributes
    ----------
    method, backend
        The method's name and, for a simulation, the backend that it was given.
    result
        The method's answer, or None if it gave none.
    difference
        This row's value minus that of the first row, which is the most trustworthy.
    seconds
        The wall-clock time, including whatever had to be imported or compiled.
    message
        The reason why there is no result.
    """

    method: str
    backend: str | None = None
    result: Result | None = None
    difference: float | None = None
    seconds: float | None = None
    message: str | None = None


def compare(
    contract: Contract,
    model: Model,
    settings: Auto | None = None,
    *,
    progress: Progress | None = None,
) -> list[Comparison]:
    """Evaluate a contract by every method that applies, and by simulation on each backend.

    Parameters
    ----------
    contract, model
        What to evaluate, and under which model, as for `evaluate`.
    settings
        An `Auto` that holds the settings for simulation and for finite differences. By default the simulation
        runs on both the GPU and the CPU. If the settings name a backend, only that one is tried.
    progress
        A function to call with the work done and the work expected. It starts from zero for each method.

    Returns
    -------
    list of Comparison
        One row for each method and backend, with the most trustworthy first. Rows that have no result, such
        as the GPU's on a machine without one, come last and give the reason.

    Raises
    ------
    InputError
        If the input is invalid, or no method supports the contract under this model.
    BackendError
        If the settings name a backend that cannot be used.
    """
    trade, settings = resolve(contract, model), settings or Auto()
    settings = replace(settings, simulation=with_sampler_chosen(settings.simulation, trade, model))
    rows = []
    for method in applicable(trade, model) or [settings.simulation]:
        if isinstance(method, MultivariateNormal) and _has_many_integrals(trade):
            message = f"It would take minutes on so many dates. To run it anyway, use method {method.name}."
            rows.append(Comparison(method=method.name, message=message))
            continue
        for each in _variants(method, settings):
            backend, started = getattr(each, "backend", None), time.perf_counter()
            try:
                result = answer(trade, model, each, progress)
            except (BackendError, UnsupportedError) as error:
                if backend == settings.simulation.backend or backend == "cpu":
                    raise
                rows.append(Comparison(method=each.name, backend=backend, message=str(error)))
            else:
                rows.append(
                    Comparison(
                        method=each.name,
                        backend=backend,
                        result=result,
                        seconds=time.perf_counter() - started,
                    )
                )
    rows.sort(key=lambda row: row.result is None)
    best = rows[0].result
    return [
        replace(row, difference=row.result.value - best.value) if row.result and best else row for row in rows
    ]


def _has_many_integrals(trade: Trade) -> bool:
    """Return whether the multivariate normal method would need too many integrals to finish quickly.

    When the date of the hit matters, each date takes an integral of its own.
    """
    needs_the_date = any(claim.is_passage or claim.statistics for claim in trade.claims)
    return needs_the_date and trade.timeline.lower.size > 16


def _variants(method: Method, settings: Auto) -> list[Method]:
    """Return the method with the user's settings: once for each backend to try, if it is a simulation."""
    simulation = settings.simulation
    if isinstance(method, FiniteDifferences):
        return [settings.grid]
    if not isinstance(method, MonteCarlo):
        return [replace(method, seed=simulation.seed) if isinstance(method, Seeded) else method]
    if simulation.backend != "auto":
        return [simulation]
    return [replace(simulation, backend="cuda"), replace(simulation, backend="cpu")]
