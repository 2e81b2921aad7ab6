"""How likely a price is to hit a barrier, when, and what the contract on it is worth.

The names in `__all__`, and those of `gpu_barrier.formulas`, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpu_barrier import formulas
from gpu_barrier.calendars import Calendar
from gpu_barrier.cases.build import Case
from gpu_barrier.cases.case_files import read_case
from gpu_barrier.comparison import Comparison, compare
from gpu_barrier.contracts.barrier import Barrier
from gpu_barrier.contracts.binaries import Binary, FirstExercise
from gpu_barrier.contracts.levels import Relative
from gpu_barrier.contracts.mountains import Altiplano, Average, Everest, Pyramid
from gpu_barrier.contracts.notes import Note
from gpu_barrier.contracts.options import BarrierOption, Touch
from gpu_barrier.contracts.paths import Lookback, Payoff, Range
from gpu_barrier.contracts.questions import Hit, Passage
from gpu_barrier.curves import Curve
from gpu_barrier.density import survival_density
from gpu_barrier.errors import BackendError, BarrierWarning, InputError
from gpu_barrier.front import evaluate
from gpu_barrier.methods import (
    BGK,
    Auto,
    Copula,
    Exact,
    FiniteDifferences,
    MonteCarlo,
    MultivariateNormal,
    Overshoot,
    ShiftedCopula,
)
from gpu_barrier.models import Bachelier, BlackScholes, Displaced
from gpu_barrier.near_barrier import equivalent_barrier, equivalent_shift
from gpu_barrier.observations import Observations
from gpu_barrier.result import Result
from gpu_barrier.solving import solve

if TYPE_CHECKING:
    from gpu_barrier.doctor import diagnose
    from gpu_barrier.study.grid import Study
    from gpu_barrier.sweeps.run import sweep

# These bring in the simulation machinery, which an exact answer should not wait for.
_LATE = {"diagnose": "doctor", "Study": "study.grid", "sweep": "sweeps.run"}

__all__ = [
    "BGK",
    "Altiplano",
    "Auto",
    "Average",
    "Bachelier",
    "BackendError",
    "Barrier",
    "BarrierOption",
    "BarrierWarning",
    "Binary",
    "BlackScholes",
    "Calendar",
    "Case",
    "Comparison",
    "Copula",
    "Curve",
    "Displaced",
    "Everest",
    "Exact",
    "FiniteDifferences",
    "FirstExercise",
    "Hit",
    "InputError",
    "Lookback",
    "MonteCarlo",
    "MultivariateNormal",
    "Note",
    "Observations",
    "Overshoot",
    "Passage",
    "Payoff",
    "Pyramid",
    "Range",
    "Relative",
    "Result",
    "ShiftedCopula",
    "Study",
    "Touch",
    "compare",
    "diagnose",
    "equivalent_barrier",
    "equivalent_shift",
    "evaluate",
    "formulas",
    "read_case",
    "solve",
    "survival_density",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LATE[name]}"), name)


def __dir__() -> list[str]:
    return __all__
