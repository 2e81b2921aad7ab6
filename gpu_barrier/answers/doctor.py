"""This module checks which backends work on this machine, why any other does not, and how fast each is."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cpu_fallback.backend import CpuBackend
from gpu_barrier.backends.choose import choose
from gpu_barrier.backends.cuda.connect import describe, forget, working_gpus
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.barrier_option import BarrierOption
from gpu_barrier.contracts.parts.barrier import Barrier
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.contracts.questions import Hit
from gpu_barrier.core.errors import BackendError
from gpu_barrier.core.methods import MonteCarlo
from gpu_barrier.engines.simulation.engine import simulate
from gpu_barrier.engines.simulation.planning.planner import make_plan
from gpu_barrier.engines.simulation.preparing.work import prepare
from gpu_barrier.engines.simulation.rounds import run
from gpu_barrier.models.bachelier import Bachelier
from gpu_barrier.models.black_scholes import BlackScholes

DATES = 48
TIMING_SECONDS = 0.25
"""The shortest run from which a backend's speed is measured."""


@dataclass(frozen=True)
class Diagnosis:
    """A diagnosis says whether one backend works, and how fast it is.

    Attributes
    ----------
    backend, works
        The backend's name, ``"cuda"`` or ``"cpu"``, and whether it started and passed its tests.
    detail
        What the backend runs on or, if it does not work, the reason and the remedy.
    speed
        The measured speed in float32, in paths times time steps per second. None if it does not work.
    """

    backend: str
    works: bool
    detail: str
    speed: float | None = None


def diagnose() -> list[Diagnosis]:
    """Test and time the CUDA backend and the CPU fallback, and return a `Diagnosis` of each."""
    return [_examine("cuda", _cuda), _examine("cpu", _cpu)]


def _cuda() -> tuple[Backend, str]:
    forget()
    backend = next(working_gpus())
    return backend, describe(backend)


def _cpu() -> tuple[Backend, str]:
    backend = choose("cpu")
    assert isinstance(backend, CpuBackend)
    detail = f"{backend.threads} threads, {backend.generator} generator"
    return (
        backend,
        detail if backend.generator == "numba" else f"{detail}. For more speed: pip install '.[fast]'",
    )


def _examine(name: str, start: Callable[[], tuple[Backend, str]]) -> Diagnosis:
    try:
        backend, detail = start()
        _test_a_probability(backend)
        _test_a_price(backend)
        return Diagnosis(name, True, detail, _speed(backend))
    except BackendError as error:
        return Diagnosis(name, False, str(error))


def _test_a_probability(backend: Backend) -> None:
    """Check a simulated hit probability against Sparre Andersen's formula.

    A symmetric random walk stays above its start for n steps with probability C(2n, n) / 4^n.
    """
    paths, right = 2**14, 1 - math.comb(16, 8) / 4**8
    found = _hit_probability(backend, 8, 0.0, paths)
    _expect("probability", found, right, 5 * math.sqrt(right * (1 - right) / paths))


def _test_a_price(backend: Backend) -> None:
    """Check the simulated price and delta of Broadie, Glasserman and Kou's (1997) down-and-out call.

    One path's value has a standard deviation of 9, and its delta one of 1.6. The reference delta comes from
    quadrature.
    """
    model, paths = BlackScholes(spot=100, vol=0.3, rate=0.1), 2**14
    call = BarrierOption(Barrier(lower=95, dates=50), knock="out", option="call", strike=100, maturity=0.2)
    found = simulate(resolve(call, model), model, MonteCarlo(paths=paths), risks="greeks", backend=backend)
    _expect("price", found.value, 4.907, 5 * 9 / math.sqrt(paths))
    _expect("delta", np.array(found.delta).item(), 0.7978, 6 * 1.6 / math.sqrt(paths))


def _expect(what: str, found: float, right: float, within: float) -> None:
    if not abs(found - right) <= within:
        raise BackendError(
            f"The self-test failed: a {what} of {right:.4g} came out as {found:.4g}. Reinstall in a fresh "
            "environment."
        )


def _speed(backend: Backend) -> float:
    paths = 2**12
    while True:
        started = time.perf_counter()
        _hit_probability(backend, DATES, -1e3, paths)  # No path hits, so none stops early.
        if (seconds := time.perf_counter() - started) > TIMING_SECONDS:
            return paths * DATES / seconds
        paths *= 4


def _hit_probability(backend: Backend, dates: int, lower: float, paths: int) -> float:
    """Simulate the probability that a walk of standard normal steps falls to a level."""
    model = Bachelier(spot=0, vol=math.sqrt(dates))
    trade = resolve(Hit(Barrier(lower=lower, dates=dates), maturity=1), model)
    plan = make_plan(trade, model, MonteCarlo(paths=paths), backend)
    return plan.value(run(plan, prepare, progress=None))
