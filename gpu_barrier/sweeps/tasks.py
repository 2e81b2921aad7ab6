"""This module groups a block's cases into tasks for the workers, keeping together those that share work.

It judges the cases by the text of their keys alone. A family is a set of cases that may share work, such as a
walk: the Gaussian random walk that underlies their paths.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

from gpu_barrier.cases.keys import KEYS, VOL_MODEL_KEYS
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.methods import DEFAULT_PATHS

Texts: TypeAlias = dict[str, str]
Family: TypeAlias = tuple[tuple[str, str], ...]

PAYOFF_ONLY = (
    "strike",
    "option",
    "cash",
    "rebate",
    "pays",
    "coupon",
    "coupon_level",
    "memory",
    "notional",
    "payouts",
    "basket",
    "terminal",
)
"""The keys that affect only the payoff. Cases that differ only in these may share a walk or a quadrature."""

HIT_WALK_KEYS = (
    "kind",
    "method",
    "backend",
    "paths",
    "seed",
    "precision",
    "dates",
    "times",
    "sampler",
    "tolerance",
    "relative_tolerance",
    "greeks",
)
"""The keys in which simulated hits on one asset must agree to share their random draws."""

TASK_SECONDS = 1.0
"""Roughly the seconds of one core that a task should take: little to lose, but enough to be worth sending."""

LONGEST_TASK_SECONDS = 8.0
"""The seconds to which a task may grow, so that cases which share their work stay together."""

GPU_SPEED = 50
"""A cautious guess at how many cores a GPU is worth."""


@dataclass(frozen=True)
class Task:
    """A task is a list of cases that one worker evaluates in one call, with their keys in the journal."""

    keys: list[bytes]
    cases: list[Texts]
    simulates: bool

    def unanswered(self, answers: Sequence[Mapping[str, Any]], parts: int) -> Iterator["Task"]:
        """Yield the cases that have no answer yet, in order, as at most `parts` tasks."""
        left = [place for place, fields in enumerate(answers) if not fields]
        size = max(math.ceil(len(left) / parts), 1)
        for places in (left[start : start + size] for start in range(0, len(left), size)):
            yield Task(
                [self.keys[each] for each in places], [self.cases[each] for each in places], self.simulates
            )


class Load:
    """A load adds up the estimated seconds of the cases in one task, as they are added in turn."""

    def __init__(self) -> None:
        self._seconds = 0.0
        self._last_family: Family | None = None

    def add(self, texts: Texts, on_gpus: bool, steps: int | None = None) -> None:
        """Add a case. `steps` is its number of time steps, if its plan has shown that."""
        family = _family(texts)
        self._seconds += _effort(texts, on_gpus, steps) / (
            _gain_of_sharing(texts) if family == self._last_family else 1
        )
        self._last_family = family

    def has_room_for(self, texts: Texts) -> bool:
        """Return whether the task should take this case too. It grows longer to keep a family together."""
        return self._seconds < (LONGEST_TASK_SECONDS if _family(texts) == self._last_family else TASK_SECONDS)


def tasks_of(cases: Mapping[bytes, Texts], on_gpus: bool = False) -> Iterator[Task]:
    """Yield tasks of about TASK_SECONDS each, in which the cases of a family stand together.

    Cases that may be simulated come first, and never share a task with the others.
    """
    families: dict[Family, list[bytes]] = {}
    for key, texts in cases.items():
        families.setdefault(_family(texts), []).append(key)
    for simulates in (True, False):
        task, load = Task([], [], simulates), Load()
        for key in (
            key for keys in families.values() if may_simulate(cases[keys[0]]) == simulates for key in keys
        ):
            if not load.has_room_for(cases[key]):
                yield task
                task, load = Task([], [], simulates), Load()
            task.keys.append(key)
            task.cases.append(cases[key])
            load.add(cases[key], on_gpus)
        if task.keys:
            yield task


def may_simulate(texts: Texts) -> bool:
    """Return whether the case may be answered by simulation, as far as its text shows."""
    method, kind = texts.get("method", "auto").lower(), texts.get("kind", "").lower()
    has_no_grid = kind == "average" or (kind in ("lookback", "range") and _needs_a_grid(texts))
    return method == "mc" or (method == "auto" and ("correlation" in texts or has_no_grid))


def _needs_a_grid(texts: Texts) -> bool:
    """Return whether the case has cash dividends or a volatility model, and so is likely to need a PDE."""
    return not texts.keys().isdisjoint(("cash_dividends", *VOL_MODEL_KEYS))


def may_use_gpu(texts: Texts) -> bool:
    return may_simulate(texts) and texts.get("backend", "auto").lower() != "cpu"


def effort_of(cases: Iterable[Texts]) -> float:
    """Return a rough estimate of the seconds that one core would take over these cases."""
    return sum(map(_effort, cases))


def count_in(texts: Texts, key: str, default: int) -> int:
    """Return the key's value as a whole number, or `default` if it is missing or is anything else."""
    with suppress(InputError, KeyError):
        if isinstance(value := KEYS[key].read(texts[key]), int):
            return value
    return default


def _is_simulated_hit(texts: Texts) -> bool:
    return (
        texts.get("kind", "").lower() == "hit"
        and texts.get("method", "").lower() == "mc"
        and "correlation" not in texts
        and not _needs_a_grid(texts)
        and ("dates" in texts or "times" in texts)
    )


def _family(texts: Texts) -> Family:
    """Return the keys and values that a case has in common with all the others in its family."""
    if _is_simulated_hit(texts):
        return tuple(sorted(item for item in texts.items() if item[0] in HIT_WALK_KEYS))
    return tuple(sorted(item for item in texts.items() if item[0] not in PAYOFF_ONLY))


def _gain_of_sharing(texts: Texts) -> float:
    """Return about how many times less a case costs when it reuses the work of the case before it."""
    if _repeats(texts) > 1:  # Risks and solves take runs of their own, which are not shared.
        return 1
    return 50 if _is_simulated_hit(texts) else 5


def _repeats(texts: Texts) -> int:
    """Return the rough cost of a case's risks and solve, as a multiple of the cost of one price."""
    has_risks = any(texts.get(key, "false").lower() != "false" for key in ("greeks", "sensitivities"))
    return (20 if has_risks else 1) * (30 if "solve" in texts else 1)


def _effort(texts: Texts, on_gpus: bool = False, steps: int | None = None) -> float:
    """Return a rough estimate of the seconds that the case takes alone, on one core or on a GPU."""
    steps = steps or max(count_in(texts, "dates", 10), count_in(texts, "knock_in_dates", 10))
    repeats = _repeats(texts)
    if may_simulate(texts):
        assets = 1 + texts.get("spot", "").count(",")
        walking = 4e-9 * count_in(texts, "paths", DEFAULT_PATHS) * steps * assets
        # The cases in one task share their kernel launches, so each adds little overhead on a GPU.
        if on_gpus and may_use_gpu(texts):
            return repeats * (0.001 + walking / GPU_SPEED)
        return repeats * (0.01 + walking)
    return repeats * (
        0.005 + 2e-4 * steps
        if texts.get("method", "auto").lower() in ("auto", "exact", "bgk", "overshoot")
        and not _needs_a_grid(texts)
        else 0.5
    )
