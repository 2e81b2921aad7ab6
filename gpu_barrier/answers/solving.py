"""Finds the coupon, level or vol at which a contract has a given value."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.answers.evaluation import evaluate
from gpu_barrier.contracts.note.terms import Note
from gpu_barrier.contracts.parts.base import Contract, OnBarrier, resolve
from gpu_barrier.contracts.parts.levels import Relative
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, collected_warnings, warn
from gpu_barrier.core.methods import Method
from gpu_barrier.core.progress import Progress
from gpu_barrier.core.result import Result
from gpu_barrier.models.base import Model
from gpu_barrier.models.with_vol import WithVol

AMOUNTS = ("coupon", "cash", "rebate", "participation")
"""The value is linear in these, unless an issuer may call."""
LEVELS = ("lower", "upper", "strike", "knock_in_level", "call_level", "coupon_level")
KEYS = (*AMOUNTS, *LEVELS, "vol")
MOST_SECANTS, MOST_SHRINKINGS = 30, 6

SCAN = np.array([0.05, 0.15, 0.3, 0.5, 0.75, 1, 1.3, 1.7, 2.2, 3, 4, 6])
"""Where levels are tried, in deviations to maturity on each side of the spot."""
VOLS = np.array([0, 0.01, 0.025, 0.05, 0.075, 0.1, 0.13, 0.16, 0.2, 0.25, 0.3, 0.4, 0.5, 0.7, 1, 1.5, 2, 3])


def solve(
    contract: Contract,
    model: Model,
    key: str,
    target: float | None = None,
    method: Method | None = None,
    *,
    greeks: bool = False,
    sensitivities: bool = False,
    progress: Progress | None = None,
) -> Result:
    """The result at which the value is `target`, with the `solution` and its error.

    Parameters
    ----------
    key
        ``"coupon"``, ``"cash"``, ``"rebate"``, ``"participation"``, ``"vol"`` (flat, and the same for all
        assets), or a level: ``"lower"``, ``"upper"``, ``"strike"``, ``"knock_in_level"``, ``"call_level"`` or
        ``"coupon_level"``. The value that the contract or model has for it is ignored. A level is solved as a
        price, and as a performance with several assets.
    target
        For a note it defaults to the notional.

    Raises
    ------
    InputError
        If no value of the key gives the target, or more than one does.
    """
    resolve(contract, model)
    if target is None and not isinstance(contract, Note):
        raise InputError("target is missing. Give the value that the solution should have.")
    goal = checks.number("target", getattr(contract, "notional", None) if target is None else target)
    if key == "vol" and not isinstance(model, WithVol):
        raise InputError(
            f"solve is vol, but {model.title} has no single vol to solve for. Use black-scholes or cev."
        )
    unknown = _Unknown(contract, model, checks.choice("solve", key, KEYS))

    @cache
    def result_at(guess: float) -> Result:
        return evaluate(*unknown.at(guess), method, progress=progress)

    with collected_warnings():  # Only the solution's own warnings matter.
        solution, slope, hidden = (_on_line if key in AMOUNTS else _search)(unknown, result_at, goal)
    if hidden:
        warn(f"The simulation is too noisy to rule out another solution with {key} at {_listed(hidden)}.")
    result = evaluate(
        *unknown.at(solution), method, greeks=greeks, sensitivities=sensitivities, progress=progress
    )
    error = None if result.error is None else (result.error + abs(result.value - goal)) / abs(slope)
    return replace(result, solution=solution, solution_error=error)


class _Root(NamedTuple):
    solution: float
    slope: float
    hidden: list[float]
    """Other guesses at which noise alone could hide a solution."""


def solved(contract: Contract, model: Model, key: str, solution: float) -> tuple[Contract, Model]:
    return _Unknown(contract, model, key).at(solution)


@dataclass(frozen=True)
class _Unknown:
    contract: Contract
    model: Model
    key: str

    def at(self, guess: float) -> tuple[Contract, Model]:
        if self.key == "vol":
            assert isinstance(self.model, WithVol)
            return self.contract, replace(self.model, vol=guess)
        change: dict[str, Any] = {
            self.key: Relative(guess) if self.key in LEVELS and self.model.assets > 1 else guess
        }
        if self.key in ("lower", "upper") and isinstance(self.contract, OnBarrier):
            change = {"barrier": replace(self.contract.barrier, **change)}
        elif self.key not in {field.name for field in fields(self.contract)}:
            raise InputError(f"solve is {self.key}, but this contract has no such term.")
        return replace(self.contract, **change), self.model

    def is_too_wide_at(self, guess: float, result: Result) -> bool:
        """Whether the vol has grown past what a simulation can sample, so that its value means nothing."""
        if self.key != "vol" or not result.paths:
            return False
        from gpu_barrier.engines.simulation.gathering import is_too_wide

        contract, model = self.at(guess)
        return is_too_wide(resolve(contract, model), model, result.paths)

    def guesses(self) -> Array:
        """Closest together near the spot, where the value changes fastest."""
        model, size = self.model, float(np.abs(self.model.spots).max()) or 1.0
        if self.key == "vol":
            return VOLS if model.lognormal else VOLS * size
        today, end = model.price_map(np.zeros(1)), model.price_map(np.array([self.contract._maturity]))
        scale = np.sqrt(end.variance) + np.abs(end.mean) / 3 + (1e-3 if model.lognormal else 1e-3 * size)
        prices = today.price(np.concatenate([-SCAN[::-1], [0], SCAN])[:, None] * scale)
        if model.assets == 1:
            return prices[:, 0]
        performances = prices / (
            model.spots if self.contract.initial is None else np.array(self.contract.initial)
        )
        return np.unique(
            np.where(prices[:, 0] < model.spots[0], performances.min(axis=1), performances.max(axis=1))
        )


def _on_line(unknown: _Unknown, result_at: Callable[[float], Result], goal: float) -> _Root:
    base = result_at(0.0).value
    slope = result_at(1.0).value - base
    if abs(slope) < 1e-12 * (1 + abs(base)):
        raise InputError(
            f"There is no solution: the value is {base:.6g} whatever {unknown.key} is, as it is never paid."
        )
    root = _Root((goal - base) / slope, slope, [])
    is_bent = isinstance(unknown.contract, Note) and unknown.contract._is_issuers.any()
    return _by_secants(unknown, result_at, goal, root) if is_bent else root


def _by_secants(unknown: _Unknown, result_at: Callable[[float], Result], goal: float, line: _Root) -> _Root:
    """The more a note pays, the sooner its issuer calls, so its value rises ever more slowly."""
    before, guess, slope = 0.0, line.solution, line.slope
    for _ in range(MOST_SECANTS):
        gap = (result := result_at(guess)).value - goal
        if guess != before:
            slope = (result.value - result_at(before).value) / (guess - before)
        if abs(gap) <= max(result.error or 0, 1e-10 * abs(goal)):
            return _Root(guess, slope, [])
        if slope * line.slope <= 0:
            break
        before, guess = guess, guess - gap / slope
    raise InputError(
        f"There is no solution: the issuer calls before any {unknown.key} makes the value {goal:.6g}."
    )


def _search(unknown: _Unknown, result_at: Callable[[float], Result], goal: float) -> _Root:
    from scipy.optimize import brentq

    gaps = _scan(unknown, result_at, goal)
    guesses, key = sorted(gaps), unknown.key
    noise = {guess: 1e-12 * abs(goal) + 3 * (result_at(guess).error or 0) for guess in guesses}
    level = [guess for guess in guesses if abs(gaps[guess]) <= noise[guess]]
    clear = [guess for guess in guesses if guess not in level]
    brackets = [(left, right) for left, right in pairwise(clear) if (gaps[left] < 0) != (gaps[right] < 0)]

    # Where a simulation clearly crosses the goal, a guess that is merely within its noise is no other root.
    hidden = []
    if brackets and result_at(guesses[0]).paths:
        hidden = [guess for guess in level if not any(left < guess < right for left, right in brackets)]
        level = []
    if len(level) > 1:
        raise InputError(
            f"There is more than one solution: the value is {goal:.6g}, to within its error, for {key} at "
            f"{_listed(level)}."
        )
    if level and level[0] in (guesses[0], guesses[-1]):
        brackets.append((level[0], level[0]))
    if not brackets:
        values = [gap + goal for gap in gaps.values()]
        raise InputError(
            f"There is no solution: with {key} from {guesses[0]:.6g} to {guesses[-1]:.6g} the value stays "
            f"between {min(values):.6g} and {max(values):.6g}, and target is {goal:.6g}."
        )

    roots = []
    for left, right in brackets:
        if left == right:
            raise InputError(
                f"The value reaches {goal:.6g} only as {key} tends to {left:.6g}, the end of the range "
                "searched."
            )
        slope = (gaps[right] - gaps[left]) / (right - left)
        enough = max(1e-12 * (right - left), 0.01 * max(noise[left], noise[right]) / abs(slope))
        roots.append(
            (
                float(brentq(lambda guess: result_at(guess).value - goal, left, right, xtol=enough)),
                left,
                right,
            )
        )
    if len(roots) > 1:
        raise InputError(
            f"There is more than one solution: the value is {goal:.6g} for {key} at "
            f"{_listed([root[0] for root in roots])}."
        )

    root, left, right = roots[0]
    if abs(result_at(root).value - goal) > max(noise[left], noise[right]) + 1e-6 * abs(
        gaps[right] - gaps[left]
    ):
        raise InputError(f"There is no solution: the value jumps past {goal:.6g} at {key} {root:.6g}.")
    return _Root(root, _slope_at(root, left, right, result_at) or slope, hidden)


def _slope_at(root: float, left: float, right: float, result_at: Callable[[float], Result]) -> float:
    """Over a stretch that shrinks while the value clearly bends within it, as it does in a tail."""
    middle, reach = result_at(root), (right - left) / 10
    for _ in range(MOST_SHRINKINGS):
        low, high = max(left, root - reach), min(right, root + reach)
        below, above = middle.value - result_at(low).value, result_at(high).value - middle.value
        bend = abs(above * (root - low) - below * (high - root)) / (high - low)
        if bend < max(0.05 * abs(above + below), 5 * (middle.error or 0)):
            break
        reach /= 3
    return (above + below) / (high - low)


def _scan(unknown: _Unknown, result_at: Callable[[float], Result], goal: float) -> dict[float, float]:
    """The value less the goal at each guess that the contract allows, and at each turning point between
    them."""
    from scipy.optimize import minimize_scalar

    gaps: dict[float, float] = {}
    refusal = None
    for guess in unknown.guesses().tolist():
        try:
            result = result_at(guess)
        except InputError as error:  # Such as a lower level above the upper one.
            refusal = error
            continue
        if gaps and unknown.is_too_wide_at(guess, result):
            break
        gaps[guess] = result.value - goal
    if refusal and len(gaps) < 2:
        raise refusal
    guesses = list(gaps)
    for left, middle, right in zip(guesses, guesses[1:], guesses[2:], strict=False):
        side, clear = np.sign(gaps[middle]), 3 * (result_at(middle).error or 0) + 1e-9 * abs(goal)
        if side * gaps[middle] + clear < min(
            side * gaps[left], side * gaps[right]
        ):  # Two roots may hide here.
            turn = minimize_scalar(
                lambda guess, way: way * result_at(float(guess)).value,
                bounds=(left, right),
                args=(side,),
                options={"xatol": 1e-3 * (right - left)},
            )
            gaps[float(turn.x)] = result_at(float(turn.x)).value - goal
    return gaps


def _listed(values: list[float]) -> str:
    shown = [f"{value:.6g}" for value in values]
    return " and ".join(shown) if len(shown) < 4 else f"{shown[0]}, {shown[1]} and so on to {shown[-1]}"
