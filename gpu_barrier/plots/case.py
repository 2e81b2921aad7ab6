"""This module decides which figure, if any, can be drawn for a case."""

from pathlib import Path

from gpu_barrier.cases.build import Case
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.files import picture_path


def draws_vega(case: Case) -> bool:
    """Return whether the plot is of the vega, as it is with sensitivities under a vol surface or curve."""
    return case.sensitivities and bool(case.model.vol_expiries)


def check_plot(case: Case, kind: str, path: str) -> Path:
    """Return the plot's path, or raise before any work is done if the case cannot be drawn."""
    if draws_vega(case):
        return picture_path(path)
    if kind not in ("hit", "passage", "note") or (kind == "hit" and case.model.assets != 2):
        raise InputError(
            "plot cannot draw this case. It draws a note, a passage, or a hit on two assets; or, with "
            "sensitivities, the vega of a vol_surface or a vol_curve. Leave plot out."
        )
    if kind == "hit" and case.solve:
        raise InputError(
            "plot cannot draw a hit that is being solved. Solve it first, and then give the solution."
        )
    return picture_path(path)
