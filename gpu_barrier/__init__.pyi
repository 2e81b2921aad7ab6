"""This stub lists the public interface, and `__init__.py` reads it to learn where each name is defined."""

from . import formulas as formulas
from .answers.comparison import Comparison as Comparison, compare as compare
from .answers.density import survival_density as survival_density
from .answers.doctor import Diagnosis as Diagnosis, diagnose as diagnose
from .answers.evaluation import evaluate as evaluate
from .answers.fitting import Fit as Fit
from .answers.near_barrier import (
    equivalent_barrier as equivalent_barrier,
    equivalent_shift as equivalent_shift,
)
from .answers.solving import solve as solve
from .cases.build import Case as Case
from .cases.case_files import read_case as read_case
from .cases.fit import fit as fit
from .cases.surfaces import Surface as Surface
from .contracts.altiplano import Altiplano as Altiplano
from .contracts.average import Average as Average
from .contracts.barrier_option import BarrierOption as BarrierOption
from .contracts.binary import Binary as Binary
from .contracts.custom import Custom as Custom
from .contracts.everest import Everest as Everest
from .contracts.first_exercise import FirstExercise as FirstExercise
from .contracts.lookback import Lookback as Lookback
from .contracts.note.terms import Note as Note
from .contracts.parts.barrier import Barrier as Barrier
from .contracts.parts.levels import Relative as Relative
from .contracts.parts.observations import Observations as Observations
from .contracts.payoff import Payoff as Payoff
from .contracts.pyramid import Pyramid as Pyramid
from .contracts.questions import Hit as Hit, Passage as Passage
from .contracts.range import Range as Range
from .contracts.touch import Touch as Touch
from .contracts.vanilla import Vanilla as Vanilla
from .core.calendars import Calendar as Calendar
from .core.errors import (
    BackendError as BackendError,
    BarrierWarning as BarrierWarning,
    InputError as InputError,
)
from .core.methods import (
    BGK as BGK,
    Auto as Auto,
    Copula as Copula,
    Exact as Exact,
    FiniteDifferences as FiniteDifferences,
    MonteCarlo as MonteCarlo,
    MultivariateNormal as MultivariateNormal,
    Overshoot as Overshoot,
    ShiftedCopula as ShiftedCopula,
)
from .core.result import Result as Result
from .market.curves import Curve as Curve
from .models.bachelier import Bachelier as Bachelier
from .models.black_scholes import BlackScholes as BlackScholes
from .models.cev import CEV as CEV
from .models.displaced import Displaced as Displaced
from .models.heston import Heston as Heston
from .models.local_vol import LocalVol as LocalVol
from .study.grid import Study as Study
from .study.results import StudyResults as StudyResults
from .sweeps.run import SweepSummary as SweepSummary, sweep as sweep
