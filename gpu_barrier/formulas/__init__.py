"""This package holds closed forms that broadcast over numpy arrays.

The names below are public, but the modules that define them are not.
"""

from gpu_barrier.formulas.black_scholes import barrier_option, hit_probability, lookback, touch
from gpu_barrier.formulas.corrections import BETA, overshoot

__all__ = ["BETA", "barrier_option", "hit_probability", "lookback", "overshoot", "touch"]
