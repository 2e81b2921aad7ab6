"""Every method and backend that applies, side by side."""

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
    """One method's answer, or the reason why it has none.

    Attributes
    ----------
    difference
        From the best answer, which comes first.
    seconds
        Wall-clock time, with whatever had to be imported or compiled for it.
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
    """Answer by every method that applies, and by simulation on each backend.

    Parameters
    ----------
    settings
        Those of the simulations and of the grid. A backend other than auto is the only one tried, and must
        work.
    """
    trade, settings = resolve(contract, model), settings or Auto()
    settings = replace(settings, simulation=with_sampler_chosen(settings.simulation, trade, model))
    rows = []
    for method in applicable(trade, model) or [settings.simulation]:
        if isinstance(method, MultivariateNormal) and _has_many_integrals(trade):
            rows.append(Comparison(method=method.name, message="It would take minutes. Ask for it by name."))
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
    """When the date of the hit matters, each date takes an integral of its own."""
    needs_the_date = any(claim.is_passage or claim.statistics for claim in trade.claims)
    return needs_the_date and trade.timeline.lower.size > 16


def _variants(method: Method, settings: Auto) -> list[Method]:
    simulation = settings.simulation
    if isinstance(method, FiniteDifferences):
        return [settings.grid]
    if not isinstance(method, MonteCarlo):
        return [replace(method, seed=simulation.seed) if isinstance(method, Seeded) else method]
    if simulation.backend != "auto":
        return [simulation]
    return [replace(simulation, backend="cuda"), replace(simulation, backend="cpu")]
