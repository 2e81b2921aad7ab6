"""This module answers a block of a sweep's cases: from the journal if it has them, or else by workers."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from typing import Any

from gpu_barrier.core.errors import warn
from gpu_barrier.engines.simulation.launching import SEGMENT
from gpu_barrier.sweeps import worker
from gpu_barrier.sweeps.cells import Fields
from gpu_barrier.sweeps.columns import has_all
from gpu_barrier.sweeps.journal import Journal
from gpu_barrier.sweeps.pools import Pools
from gpu_barrier.sweeps.records import key_of
from gpu_barrier.sweeps.tasks import (
    TASK_SECONDS,
    Task,
    Texts,
    count_in,
    effort_of,
    may_simulate,
    may_use_gpu,
    tasks_of,
)


@dataclass(frozen=True)
class _Call:
    """A call is a function for a worker to run, and the callback `then` that receives its result here."""

    simulates: bool
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    then: Callable[[Any], None]


class Dispatcher:
    """A dispatcher sends cases to the pools of workers, and records their answers in the journal.

    A large simulation is split into ranges of paths, each of which is run and journalled on its own.
    """

    def __init__(self, journal: Journal, pools: Pools, asked: Sequence[str]) -> None:
        self._asked = asked
        self._journal, self._pools, self._release = journal, pools, version("gpu-barrier")
        self._origins: dict[str, set[str]] = {}
        self._answers: dict[bytes, Fields] = {}
        self._advance: Callable[[bytes, float], None] = lambda *_: None
        self._left_over: deque[_Call] = deque()
        """The calls for cases that a task had no time to begin. They go before any new task."""
        self.resumed: set[bytes] = set()
        """The keys of the cases in the latest block that were found in the journal."""

    def answer(
        self, cases: Mapping[bytes, Texts], advance: Callable[[bytes, float], None]
    ) -> dict[bytes, Fields]:
        """Return the output fields of the cases, by key.

        As work finishes, `advance` is called with a case's key and the share of that case that was just done.
        """
        self._answers, self._advance = {}, advance
        self.resumed = {key for key, texts in cases.items() if self._recall(key, texts)}
        pending = {key: texts for key, texts in cases.items() if key not in self.resumed}
        for key in self.resumed:
            advance(key, 1)
        self._pools.effort += effort_of(pending.values())

        large = {
            key: texts
            for key, texts in pending.items()
            if may_simulate(texts) and count_in(texts, "paths", 0) > SEGMENT
        }
        parts = {key: ranges for key, texts in large.items() if len(ranges := worker.parts_of(texts)) > 1}
        self._run(self._first_calls(pending, parts))
        joins = (
            (key, [self._answers[key_of(cases[key], paths)] for paths in ranges])
            for key, ranges in parts.items()
        )
        self._run(
            _Call(
                True,
                worker.join_parts,
                (cases[key], sums, self._asked),
                partial(self._keep_one, key, cases[key], key, 0),
            )
            for key, sums in joins
        )
        return self._answers

    def _first_calls(
        self, pending: Mapping[bytes, Texts], parts: Mapping[bytes, list[range]]
    ) -> Iterator[_Call]:
        """Yield the calls for the unfinished parts of the split cases, and then for the whole cases."""
        for key, ranges in parts.items():
            for paths in ranges:
                part, texts = key_of(pending[key], paths), pending[key]
                if self._recall(part, texts):
                    self._advance(key, 1 / len(ranges))
                else:
                    yield _Call(
                        True,
                        worker.sum_part,
                        (texts, paths),
                        partial(self._keep_one, part, texts, key, 1 / len(ranges)),
                    )
        whole = {key: texts for key, texts in pending.items() if key not in parts}
        on_gpus = any(map(may_use_gpu, whole.values())) and self._pools.has_gpus
        yield from map(self._call_for, tasks_of(whole, on_gpus))

    def _call_for(self, task: Task) -> _Call:
        return _Call(
            task.simulates, worker.answer_cases, (task.cases, self._asked), partial(self._keep, task)
        )

    def _run(self, calls: Iterator[_Call]) -> None:
        """Keep the pools full until the calls, and any that they leave over, have all been answered."""
        running: dict[Future[Any], _Call] = {}

        def next_call() -> _Call | None:
            return self._left_over.popleft() if self._left_over else next(calls, None)

        try:
            while True:
                while len(running) < self._pools.width and (call := next_call()):
                    running[self._submit(call)] = call
                if not running:
                    return
                for future, result in self._pools.finished(running):
                    running.pop(future).then(result)
        except BrokenExecutor:
            raise OSError(
                "A worker died, perhaps for lack of memory. Run the same command to resume. "
                'In a script, call sweep under if __name__ == "__main__"'
            ) from None

    def _submit(self, call: _Call) -> Future[Any]:
        try:
            return self._pools.submit(call.simulates, call.function, *call.arguments)
        except worker.InterruptedTask as interrupted:  # The call ran in this process, and Ctrl-C stopped it.
            call.then(interrupted.answers)
            raise KeyboardInterrupt from None

    def _recall(self, key: bytes, texts: Texts) -> bool:
        """Take an answer from the journal if it is there with all its columns, and return whether it was."""
        fields = self._journal.get(key)
        if not fields or not ("sums" in fields or has_all(fields, self._asked)):
            return False
        self._answers[key] = fields
        self._note_origin(texts, fields)
        self._note("release", self._release, "Results from releases {} of gpu-barrier")
        return True

    def _keep_one(self, key: bytes, texts: Texts, case: bytes, share: float, fields: Fields) -> None:
        self._store([(key, texts, fields)])
        self._advance(case, share)

    def _keep(self, task: Task, answers: list[Fields]) -> None:
        """Save the answers that a task has, and queue its other cases, in two halves if workers can share."""
        done = [place for place, fields in enumerate(answers) if fields]
        self._store([(task.keys[place], task.cases[place], answers[place]) for place in done])
        if len(done) < len(answers):
            self._pools.effort += TASK_SECONDS
            self._left_over += map(self._call_for, task.unanswered(answers, parts=min(self._pools.width, 2)))
        for place in done:
            self._advance(task.keys[place], 1)

    def _store(self, answers: Sequence[tuple[bytes, Texts, Fields]]) -> None:
        stamped = {key: fields | {"release": self._release} for key, _, fields in answers}
        self._answers |= stamped
        for key, texts, _ in answers:
            self._note_origin(texts, stamped[key])
        self._journal.add((key, fields) for key, fields in stamped.items() if fields.get("status") != "error")

    def _note_origin(self, texts: Texts, fields: Fields) -> None:
        self._note("release", fields["release"], "Results from releases {} of gpu-barrier")
        if "generator" in fields:  # Rows that ask for different backends mix them on purpose.
            self._note(texts.get("backend", "auto"), fields["generator"], "Simulations by the generators {}")

    def _note(self, topic: str, origin: str, what: str) -> None:
        """Record the release or generator behind an answer, and warn if earlier answers had another."""
        origins = self._origins.setdefault(topic, set())
        if origins and origin not in origins:
            warn(
                f"{what.format(' and '.join(sorted({*origins, origin})))} are about to be mixed, so the last "
                "digits may differ from those of one unbroken run. To avoid that, stop now, delete the "
                "journal and run again with the same release and generator on every worker."
            )
        origins.add(origin)
