"""Cuts a block's cases into tasks, by their text alone, so that cases that can share work stay together."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

from gpu_barrier.cases.keys import KEYS, SMILE_KEYS
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.methods import DEFAULT_PATHS

Texts: TypeAlias = dict[str, str]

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
"""Cases that differ only in these may share a walk or a quadrature pass."""

WALK_OF_A_HIT = (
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
"""Simulated hits on one asset that agree in these may share their draws, whatever else differs."""

EFFORT = 1.0
"""Roughly the seconds of one core that a task should take: little to lose, but worth the sending."""

GPU_SPEED = 50
"""A cautious guess at how many cores a GPU is worth."""


@dataclass(frozen=True)
class Task:
    keys: list[bytes]
    cases: list[Texts]
    simulates: bool


def tasks_of(cases: Mapping[bytes, Texts], on_gpus: bool = False) -> Iterator[Task]:
    families: dict[tuple[tuple[str, str], ...], list[bytes]] = {}
    for key, texts in cases.items():
        families.setdefault(_family(texts), []).append(key)
    for simulates in (True, False):
        task, effort = Task([], [], simulates), 0.0
        for family in families.values():
            if may_simulate(cases[family[0]]) != simulates:
                continue
            for place, key in enumerate(family):
                # What shares its work costs a small part of what the first did.
                cost = _effort(cases[key], on_gpus)
                if place:
                    cost /= 50 if _is_simulated_hit(cases[key]) else 5
                if task.keys and effort + cost > (EFFORT if place == 0 else 8 * EFFORT):
                    yield task
                    task, effort = Task([], [], simulates), 0.0
                task.keys.append(key)
                task.cases.append(cases[key])
                effort += cost
        if task.keys:
            yield task


def may_simulate(texts: Texts) -> bool:
    method, kind = texts.get("method", "auto").lower(), texts.get("kind", "").lower()
    has_no_grid = kind == "average" or (kind in ("lookback", "range") and _needs_a_grid(texts))
    return method == "mc" or (method == "auto" and ("correlation" in texts or has_no_grid))


def _needs_a_grid(texts: Texts) -> bool:
    return not texts.keys().isdisjoint(("cash_dividends", *SMILE_KEYS))


def may_use_gpu(texts: Texts) -> bool:
    return may_simulate(texts) and texts.get("backend", "auto").lower() != "cpu"


def effort_of(cases: Iterable[Texts]) -> float:
    return sum(map(_effort, cases))


def count_in(texts: Texts, key: str, default: int) -> int:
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


def _family(texts: Texts) -> tuple[tuple[str, str], ...]:
    if _is_simulated_hit(texts):
        return tuple(sorted(item for item in texts.items() if item[0] in WALK_OF_A_HIT))
    return tuple(sorted(item for item in texts.items() if item[0] not in PAYOFF_ONLY))


def _effort(texts: Texts, on_gpus: bool = False) -> float:
    steps = max(count_in(texts, "dates", 10), count_in(texts, "knock_in_dates", 10))
    has_risks = any(texts.get(key, "false").lower() != "false" for key in ("greeks", "sensitivities"))
    repeats = (20 if has_risks else 1) * (30 if "solve" in texts else 1)
    if may_simulate(texts):
        assets = 1 + texts.get("spot", "").count(",")
        walking = 4e-9 * count_in(texts, "paths", DEFAULT_PATHS) * steps * assets
        # Cells in one task share their launches, so a GPU takes many at a time.
        if on_gpus and may_use_gpu(texts):
            return repeats * (0.001 + walking / GPU_SPEED)
        return repeats * (0.01 + walking)
    return repeats * (
        0.005 + 2e-4 * steps
        if texts.get("method", "auto").lower() in ("auto", "exact", "bgk", "overshoot")
        and not _needs_a_grid(texts)
        else 0.5
    )
