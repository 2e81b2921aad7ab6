"""Gets a block's cases answered: from the journal if they are in it, and otherwise by the pools."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from typing import Any

from gpu_barrier.core.errors import warn
from gpu_barrier.engines.simulation.launching import SEGMENT
from gpu_barrier.sweeps import worker
from gpu_barrier.sweeps.journal import Journal
from gpu_barrier.sweeps.pools import Pools
from gpu_barrier.sweeps.records import key_of
from gpu_barrier.sweeps.tasks import Texts, count_in, effort_of, may_simulate, may_use_gpu, tasks_of
from gpu_barrier.sweeps.worker import Fields


@dataclass(frozen=True)
class _Call:
    simulates: bool
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    then: Callable[[Any], None]


class Dispatcher:
    def __init__(self, journal: Journal, pools: Pools) -> None:
        self._journal, self._pools, self._release = journal, pools, version("gpu-barrier")
        self._makers: dict[str, set[str]] = {}
        self._answers: dict[bytes, Fields] = {}
        self._advance: Callable[[bytes, float], None] = lambda *_: None
        self.resumed: set[bytes] = set()
        """Which of the last block's cases the journal had."""

    def answer(
        self, cases: Mapping[bytes, Texts], advance: Callable[[bytes, float], None]
    ) -> dict[bytes, Fields]:
        """`advance` is told what share of which case has just been done."""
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
                True, worker.join_parts, (cases[key], sums), partial(self._keep_one, key, cases[key], key, 0)
            )
            for key, sums in joins
        )
        return self._answers

    def _first_calls(
        self, pending: Mapping[bytes, Texts], parts: Mapping[bytes, list[range]]
    ) -> Iterator[_Call]:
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
        for task in tasks_of(whole, on_gpus):
            yield _Call(
                task.simulates, worker.answer_cases, (task.cases,), partial(self._keep, task.keys, task.cases)
            )

    def _run(self, calls: Iterator[_Call]) -> None:
        running: dict[Future[Any], _Call] = {}

        def collect(down_to: int) -> None:
            while len(running) > down_to:
                for future, result in self._pools.finished(running):
                    running.pop(future).then(result)

        try:
            for call in calls:
                running[self._pools.submit(call.simulates, call.function, *call.arguments)] = call
                collect(self._pools.width - 1)
            collect(0)
        except BrokenExecutor:
            raise OSError(
                "A worker died, perhaps for lack of memory. Run the same command to resume. "
                'In a script, call sweep under if __name__ == "__main__"'
            ) from None

    def _recall(self, key: bytes, texts: Texts) -> bool:
        if fields := self._journal.get(key):
            self._answers[key] = fields
            self._note_maker(texts, fields)
            self._note("release", self._release, "Results from releases {} of gpu-barrier")
        return bool(fields)

    def _keep_one(self, key: bytes, texts: Texts, case: bytes, share: float, fields: Fields) -> None:
        self._store([key], [texts], [fields])
        self._advance(case, share)

    def _keep(self, keys: list[bytes], cases: list[Texts], answers: list[Fields]) -> None:
        self._store(keys, cases, answers)
        for key in keys:
            self._advance(key, 1)

    def _store(self, keys: list[bytes], cases: list[Texts], answers: list[Fields]) -> None:
        for key, texts, fields in zip(keys, cases, answers, strict=True):
            self._answers[key] = fields | {"release": self._release}
            self._note_maker(texts, self._answers[key])
        self._journal.add(
            (key, self._answers[key]) for key in keys if self._answers[key].get("status") != "error"
        )

    def _note_maker(self, texts: Texts, fields: Fields) -> None:
        self._note("release", fields["release"], "Results from releases {} of gpu-barrier")
        if "generator" in fields:  # Rows that ask for different backends mix them on purpose.
            self._note(texts.get("backend", "auto"), fields["generator"], "Simulations by the generators {}")

    def _note(self, topic: str, maker: str, what: str) -> None:
        makers = self._makers.setdefault(topic, set())
        if makers and maker not in makers:
            warn(
                f"{what.format(' and '.join(sorted({*makers, maker})))} are about to be mixed, so the last "
                "digits may differ from those of one unbroken run. To avoid that, stop now, delete the "
                "journal and use like workers."
            )
        makers.add(maker)
