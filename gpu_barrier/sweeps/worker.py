"""This module holds the functions that a sweep's workers run.

They take and return plain data, so they can run in any process. A case arrives as the texts of its keys.
"""

import time
from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from gpu_barrier.answers.choosing import engine_for, first_choice
from gpu_barrier.answers.evaluation import wanted_of
from gpu_barrier.cases.build import Case
from gpu_barrier.cases.case_files import case_from
from gpu_barrier.contracts.average import Average
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.core.errors import InputError, collected_warnings
from gpu_barrier.core.methods import DEFAULT_PATHS, Auto, Method, MonteCarlo
from gpu_barrier.core.result import Result
from gpu_barrier.engines.simulation.engine import finish
from gpu_barrier.engines.simulation.launching import launch, launch_segment, segments
from gpu_barrier.engines.simulation.moments import Moments
from gpu_barrier.engines.simulation.plan import Plan
from gpu_barrier.engines.simulation.planning.planner import make_plan
from gpu_barrier.engines.simulation.preparing.work import Work, prepare
from gpu_barrier.engines.simulation.rounds import whole_samples
from gpu_barrier.engines.simulation.shared_hits import SharedHits
from gpu_barrier.sweeps.cells import Cell, Fields
from gpu_barrier.sweeps.tasks import LONGEST_TASK_SECONDS, TASK_SECONDS, Load, Texts


class InterruptedTask(KeyboardInterrupt):
    """This Ctrl-C carries the answers that a task had finished when it came, so that they can be saved."""

    def __init__(self, answers: list[Fields]) -> None:
        super().__init__()
        self.answers = answers


def answer_cases(cases: list[Texts], asked: Sequence[str] = ()) -> list[Fields]:
    """Return the output fields of each case, or no fields for a case that there was no time to begin.

    A task's length is guessed from the text of its cases, which cannot show how many time steps a pilot run
    will choose or how long a fit will take. So a task that turns out long stops early, and its answers reach
    the journal. It always answers at least its first case.
    """
    cells, waiting, started = [Cell(asked) for _ in cases], _Simulations(), time.monotonic()
    has_answers = False
    try:
        for cell, texts in zip(cells, cases, strict=True):
            if not waiting.load.has_room_for(texts):
                break
            _begin(cell, texts, waiting)
            has_answers |= bool(cell.fields)
            if time.monotonic() - started > (TASK_SECONDS if has_answers else LONGEST_TASK_SECONDS):
                break
        waiting.finish()
    except KeyboardInterrupt:
        raise InterruptedTask([cell.fields for cell in cells]) from None
    return [cell.fields for cell in cells]


class _Simulations:
    """This class holds planned simulations, so that they can share their walks and their launches.

    Each of them gets the answer that it would get alone.
    """

    def __init__(self) -> None:
        self.load = Load()
        self._shared_hits = SharedHits()
        self._hits: list[tuple[Cell, Plan]] = []
        self._together: dict[tuple[str, int, int], list[tuple[Cell, Plan, Work]]] = {}

    def add(self, cell: Cell, texts: Texts, plan: Plan) -> None:
        if self._shared_hits.add(plan):
            self._hits.append((cell, plan))
        else:
            work = prepare(plan)
            batches = work.backend.name, work.batch_size, _paths(plan.method)
            self._together.setdefault(batches, []).append((cell, plan, work))
        self.load.add(texts, on_gpus=plan.backend.name == "cuda", steps=len(plan.trade.timeline.times))

    def finish(self) -> None:
        """Launch the simulations, and fill in their cells."""
        for (cell, plan), moments in zip(self._hits, self._shared_hits.run(), strict=True):
            cell.finish(finish, plan, moments, cell.risks)
        for (_, _, paths), members in self._together.items():
            launched = launch([work for _, _, work in members], range(paths))
            for (cell, plan, _), moments in zip(members, launched, strict=True):
                cell.finish(finish, plan, moments, cell.risks)


def _begin(cell: Cell, texts: Texts, waiting: _Simulations) -> None:
    """Answer a case at once, or else plan its simulation and add that to those that are waiting."""
    case = plan = None
    with cell.attempt():
        case = case_from(texts)
        cell.risks = wanted_of(case.greeks, case.sensitivities)
        if plan := _plan(case):
            waiting.add(cell, texts, plan)
    if case and not plan and not cell.fields:
        cell.finish(case.evaluate)


def parts_of(texts: Texts) -> list[range]:
    """Return the ranges of paths into which a case can be split, or none if it cannot be or is invalid.

    A case that asks for risks is not split, because the risks take a run of their own.
    """
    try:
        with collected_warnings():
            simulation = _fixed_simulation(case := case_from(texts))
    except InputError:
        return []
    if simulation is None or case.greeks or case.sensitivities:
        return []
    _, method = simulation
    return segments(range(_paths(method)))


def _paths(method: MonteCarlo) -> int:
    return whole_samples(method.paths or DEFAULT_PATHS, method)


def sum_part(texts: Texts, paths: range) -> Fields:
    """Simulate one range of a case's paths, and return its moments as plain data for `join_parts`."""
    cell = Cell()
    with cell.attempt():
        plan = _plan(case_from(texts))
        assert plan is not None
        (sums,) = launch_segment([prepare(plan)], paths)
        cell.fields = {"sums": [sums.samples, sums.total.tolist(), sums.scatter.tolist(), sums.paths_each]}
        cell.fields |= {
            "backend": plan.backend.name,
            "generator": plan.backend.generator,
        }
    return cell.fields


def join_parts(texts: Texts, parts: list[Fields], asked: Sequence[str]) -> Fields:
    """Return a case's output fields from the moments of its parts, or the first failure among them."""
    if failed := [part for part in parts if "sums" not in part]:
        return failed[0]

    def result() -> Result:
        plan = _plan(case_from(texts))
        assert plan is not None
        places = prepare(plan).places
        sums = (
            Moments(count, np.array(total), np.array(scatter), each, places)
            for count, total, scatter, each in (part["sums"] for part in parts)
        )
        return finish(plan, reduce(add, sums), risks=None)

    cell = Cell(asked)
    cell.finish(result)
    return cell.fields


def _fixed_simulation(case: Case) -> tuple[Trade, MonteCarlo] | None:
    """Return the case's trade and settings, if it simulates a number of paths that is known beforehand."""
    method: Method | None = case.method
    trade, is_average = None, isinstance(case.contract, Average)
    if isinstance(method, Auto) and (case.model.assets > 1 or is_average or not case.model.is_brownian):
        trade = resolve(case.contract, case.model)
        method = first_choice(trade, case.model, method)
    if not isinstance(method, MonteCarlo) or method._has_tolerance or method.sampler == "sobol" or case.solve:
        return None
    return trade or resolve(case.contract, case.model), method


def _plan(case: Case) -> Plan | None:
    if (simulation := _fixed_simulation(case)) is None:
        return None
    trade, method = simulation
    engine_for(trade, case.model, method)
    return make_plan(trade, case.model, method)
