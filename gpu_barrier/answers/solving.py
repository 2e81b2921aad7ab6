"""This module finds the coupon, level or vol at which a contract has a given value."""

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
"""The keys in which the value is linear, unless the issuer may call the note."""
LEVELS = ("lower", "upper", "strike", "knock_in_level", "call_level", "coupon_level")
KEYS = (*AMOUNTS, *LEVELS, "vol")
MOST_SECANTS, MOST_SHRINKINGS = 30, 6

SCAN = np.array([0.05, 0.15, 0.3, 0.5, 0.75, 1, 1.3, 1.7, 2.2, 3, 4, 6])
"""The levels to try, as distances on each side of the spot, in standard deviations to maturity."""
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
    """Find the coupon, level or vol at which a contract's value equals `target`.

    Parameters
    ----------
    contract, model
        What to evaluate, and under which model. The value that either has for `key` is ignored.
    key
        The input to solve for. It is an amount (``"coupon"``, ``"cash"``, ``"rebate"`` or
        ``"participation"``), a level (``"lower"``, ``"upper"``, ``"strike"``, ``"knock_in_level"``,
        ``"call_level"`` or ``"coupon_level"``), or ``"vol"``, which is one flat vol for all the assets.
    target
        The value that the contract should have. For a note it defaults to the notional, and any other
        contract requires it.
    method, progress
        The method and the progress callback for each trial value, as for `evaluate`.
    greeks, sensitivities
        Whether to add these risks at the solution, as for `evaluate`.

    Returns
    -------
    Result
        The contract's result at the solution, with the solved input in `solution` and its error in
        `solution_error`. A level is given as a price with one asset, and as a performance (the price divided
        by its initial value) with several.

    Raises
    ------
    InputError
        If the input is invalid, if no value of `key` gives the target, or if more than one does.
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
        solution, derivative, hidden = (_solve_linear if key in AMOUNTS else _search)(
            unknown, result_at, goal
        )
    if hidden:
        warn(f"The simulation is too noisy to rule out another solution with {key} at {_listed(hidden)}.")
    result = evaluate(
        *unknown.at(solution), method, greeks=greeks, sensitivities=sensitivities, progress=progress
    )
    error = None if result.error is None else (result.error + abs(result.value - goal)) / abs(derivative)
    return replace(result, solution=solution, solution_error=error)


class _Root(NamedTuple):
    solution: float
    derivative: float
    """The derivative of the value in the unknown, which converts the value's error to the solution's."""
    hidden: list[float]
    """The other guesses at which a simulation's noise could be hiding a solution."""


def solved(contract: Contract, model: Model, key: str, solution: float) -> tuple[Contract, Model]:
    """Return the contract and the model with the solution put in for `key`."""
    return _Unknown(contract, model, key).at(solution)


@dataclass(frozen=True)
class _Unknown:
    """An unknown is the one input of a contract or a model that is being solved for."""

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
        """Return whether a guessed vol is too high to simulate, so that the simulated value means nothing."""
        if self.key != "vol" or not result.paths:
            return False
        from gpu_barrier.engines.simulation.gathering import is_too_wide

        contract, model = self.at(guess)
        return is_too_wide(resolve(contract, model), model, result.paths)

    def guesses(self) -> Array:
        """Return the vols or levels to scan. Levels crowd near the spot, where the value changes fastest."""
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


def _solve_linear(unknown: _Unknown, result_at: Callable[[float], Result], goal: float) -> _Root:
    """Solve for an amount from the straight line through the values at 0 and 1."""
    base = result_at(0.0).value
    slope = result_at(1.0).value - base
    if abs(slope) < 1e-12 * (1 + abs(base)):
        raise InputError(
            f"There is no solution: the value is {base:.6g} whatever {unknown.key} is, as it is never paid."
        )
    root = _Root((goal - base) / slope, slope, [])
    is_nonlinear = isinstance(unknown.contract, Note) and unknown.contract._issuer_may_call.any()
    return _by_secants(unknown, result_at, goal, root) if is_nonlinear else root


def _by_secants(unknown: _Unknown, result_at: Callable[[float], Result], goal: float, line: _Root) -> _Root:
    """Refine the straight line's solution by the secant method, for a note that its issuer may call.

    The more such a note pays, the sooner its issuer calls, so its value rises ever more slowly.
    """
    before, guess, slope = 0.0, line.solution, line.derivative
    for _ in range(MOST_SECANTS):
        gap = (result := result_at(guess)).value - goal
        if guess != before:
            slope = (result.value - result_at(before).value) / (guess - before)
        if abs(gap) <= max(result.error or 0, 1e-10 * abs(goal)):
            return _Root(guess, slope, [])
        if slope * line.derivative <= 0:
            break
        before, guess = guess, guess - gap / slope
    raise InputError(
        f"There is no solution: the issuer calls before any {unknown.key} makes the value {goal:.6g}."
    )


def _search(unknown: _Unknown, result_at: Callable[[float], Result], goal: float) -> _Root:
    """Solve for a level or a vol: scan for changes of sign, and refine each by Brent's method."""
    from scipy.optimize import brentq

    gaps = _scan(unknown, result_at, goal)
    guesses, key = sorted(gaps), unknown.key
    noise = {guess: 1e-12 * abs(goal) + 3 * (result_at(guess).error or 0) for guess in guesses}
    near = [guess for guess in guesses if abs(gaps[guess]) <= noise[guess]]
    clear = [guess for guess in guesses if guess not in near]
    brackets = [(left, right) for left, right in pairwise(clear) if (gaps[left] < 0) != (gaps[right] < 0)]

    # If a simulated value clearly crosses the goal somewhere, a guess elsewhere that is merely within noise
    # of the goal does not count as a second root. It only earns a warning.
    hidden = []
    if brackets and result_at(guesses[0]).paths:
        hidden = [guess for guess in near if not any(left < guess < right for left, right in brackets)]
        near = []
    if len(near) > 1:
        raise InputError(
            f"There is more than one solution: the value is {goal:.6g}, to within its error, for {key} at "
            f"{_listed(near)}."
        )
    if near and near[0] in (guesses[0], guesses[-1]):
        brackets.append((near[0], near[0]))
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
    return _Root(root, _derivative_at(root, left, right, result_at) or slope, hidden)


def _derivative_at(root: float, left: float, right: float, result_at: Callable[[float], Result]) -> float:
    """Return the derivative of the value at the root, by a finite difference.

    The interval shrinks for as long as the value is clearly curved within it, as it is in a tail.
    """
    middle, reach = result_at(root), (right - left) / 10
    for _ in range(MOST_SHRINKINGS):
        low, high = max(left, root - reach), min(right, root + reach)
        below, above = middle.value - result_at(low).value, result_at(high).value - middle.value
        curvature = abs(above * (root - low) - below * (high - root)) / (high - low)
        if curvature < max(0.05 * abs(above + below), 5 * (middle.error or 0)):
            break
        reach /= 3
    return (above + below) / (high - low)


def _scan(unknown: _Unknown, result_at: Callable[[float], Result], goal: float) -> dict[float, float]:
    """Return the value minus the goal at each valid guess, and at the turning points that may hide roots."""
    from scipy.optimize import minimize_scalar

    gaps: dict[float, float] = {}
    refusal = None
    for guess in unknown.guesses().tolist():
        try:
            result = result_at(guess)
        except InputError as error:  # For example, the guess puts the lower level above the upper one.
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
        # Where the value approaches the goal and turns away again, two roots may lie between the guesses.
        if side * gaps[middle] + clear < min(side * gaps[left], side * gaps[right]):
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
