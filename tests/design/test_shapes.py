"""A function that needs claims or jobs of one shape refuses any others, and does not give a wrong sum."""

from dataclasses import dataclass

import pytest

import gpu_barrier as gb
from cpu_fallback.backend import CpuBackend
from gpu_barrier.contracts.note.clause import Clause
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.engines.simulation.launching import launch
from gpu_barrier.engines.simulation.planning.planner import make_plan
from gpu_barrier.engines.simulation.preparing.work import prepare
from gpu_barrier.programs.together import together
from tests.helpers import pricers

MODEL = gb.BlackScholes(spot=100, vol=0.25, rate=0.03)
TERMS = {"maturity": 1, "dates": 4, "coupon": 0.08, "call_level": 100, "knock_in_level": 70}
NOTE = gb.Note(**TERMS)
OTHERS = {
    "a later maturity with more dates": gb.Note(**TERMS | {"maturity": 2, "dates": 8}),
    "a later maturity with as many dates": gb.Note(**TERMS | {"maturity": 2}),
    "another kind": gb.Touch(gb.Barrier(lower=70, dates=4), knock="in", maturity=1),
}


@pytest.mark.parametrize("name", OTHERS)
def test_claims_of_two_shapes_are_not_one_trade(name):
    with pytest.raises(ValueError, match="are not one trade"):
        Trade(tuple(resolve(each, MODEL).claim for each in (NOTE, OTHERS[name])))


@pytest.mark.parametrize("name", OTHERS)
def test_jobs_of_two_shapes_do_not_run_together(name):
    jobs = [pricers(each, MODEL, CpuBackend())[0].job for each in (NOTE, OTHERS[name])]
    with pytest.raises(ValueError, match="cannot run together"):
        together(jobs)


def test_a_trade_of_several_claims_has_no_single_claim():
    pyramid = gb.Pyramid(corridors=[(90, 120), (70, 150)], payouts=[5, 2, 1], maturity=1)
    with pytest.raises(ValueError, match="the trade has 2"):
        _ = resolve(pyramid, MODEL).claim


def test_works_with_different_batches_are_not_launched_together():
    long = gb.Note(**TERMS, knock_in_dates=5000)
    works = [
        prepare(make_plan(resolve(each, MODEL), MODEL, gb.MonteCarlo(), CpuBackend()))
        for each in (NOTE, long)
    ]
    with pytest.raises(ValueError, match="cannot be launched together"):
        launch(works, range(64))


def test_a_clause_cannot_overwrite_the_state_of_the_rule():
    class Clashing(Clause):
        state = property(lambda self: {"life": 1.0})

    @dataclass(frozen=True, kw_only=True)
    class WithClash(gb.Note):
        def _clauses(self, fixing):
            return [*super()._clauses(fixing), Clashing()]

    with pytest.raises(ValueError, match="A clause keeps life"):
        gb.evaluate(WithClash(**TERMS), MODEL, gb.MonteCarlo(paths=64, backend="cpu"))
