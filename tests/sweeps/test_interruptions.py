"""These tests check that a sweep saves its rows as they finish, however slow those turn out to be."""

from itertools import count
from types import SimpleNamespace

import pytest

import gpu_barrier as gb
from gpu_barrier.cases.build import Case
from gpu_barrier.sweeps import worker
from gpu_barrier.sweeps.tasks import tasks_of
from tests.sweeps.books import CASE

QUICK = [CASE | {"vol": f"0.{vol}"} for vol in range(20, 30)]

CEV = {"kind": "hit", "spot": "100", "lower": "90", "maturity": "1", "dates": "2", "model": "cev"}
SLOW = [
    CEV
    | {
        "vol": f"0.{vol}",
        "elasticity": "0.5",
        "method": "mc",
        "backend": "cpu",
        "steps": "4000",
        "paths": "70000",
    }
    for vol in range(20, 24)
]
"""These rows look quick by their two dates, but each takes 280 million time steps."""


def interrupting(function, at):
    """Return the function, changed to raise as Ctrl-C does when it is called for the `at`-th time."""
    calls = count(1)

    def interrupted(*arguments):
        if next(calls) == at:
            raise KeyboardInterrupt
        return function(*arguments)

    return interrupted


def test_ctrl_c_in_the_middle_of_a_task_keeps_every_finished_row(tmp_path, monkeypatch):
    assert len(list(tasks_of({bytes([place]): case for place, case in enumerate(QUICK)}))) == 1
    monkeypatch.setattr(Case, "evaluate", interrupting(Case.evaluate, at=8))
    with pytest.raises(KeyboardInterrupt):
        gb.sweep(QUICK, tmp_path / "out.csv")
    resumed = gb.sweep(QUICK, tmp_path / "out.csv", frame=True)
    assert resumed.resumed == 7
    assert resumed.frame.equals(gb.sweep(QUICK).frame)


def test_simulations_with_many_steps_are_answered_one_at_a_time():
    assert len(list(tasks_of({bytes([place]): case for place, case in enumerate(SLOW)}))) == 1
    assert [bool(fields) for fields in worker.answer_cases(SLOW)] == [True, False, False, False]


def test_rows_that_prove_slow_are_handed_back_and_still_answered(monkeypatch):
    """On this clock each row takes 0.6 seconds, so a task passes its one second with its second row."""
    right, tasks, answer_cases = gb.sweep(QUICK).frame, [], worker.answer_cases
    monkeypatch.setattr(worker, "time", SimpleNamespace(monotonic=count(0, 0.6).__next__))
    monkeypatch.setattr(
        worker, "answer_cases", lambda cases, asked: tasks.append(len(cases)) or answer_cases(cases)
    )
    assert gb.sweep(QUICK).frame.equals(right)
    assert tasks == [10, 8, 6, 4, 2]


def test_the_rows_that_are_handed_back_are_shared_among_workers():
    (task,) = tasks_of({bytes([place]): case for place, case in enumerate(QUICK)})
    halves = list(task.unanswered([{"value": 1}] * 3 + [{}] * 7, parts=2))
    assert [half.cases for half in halves] == [QUICK[3:7], QUICK[7:]]
    assert [half.keys for half in halves] == [task.keys[3:7], task.keys[7:]]
