"""Which picture a case gets, if any."""

from pathlib import Path

from gpu_barrier.cases.build import Case
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.files import picture_path


def draws_vega(case: Case) -> bool:
    return case.sensitivities and bool(case.model.vol_expiries)


def check_plot(case: Case, kind: str, path: str) -> Path:
    """Refuse before the work, not after it."""
    if draws_vega(case):
        return picture_path(path)
    if kind not in ("hit", "passage", "note") or (kind == "hit" and case.model.assets != 2):
        raise InputError(
            "plot draws a note, a passage, or a hit on two assets; or, with sensitivities, the vega of a "
            "vol_surface or a vol_curve. Leave it out."
        )
    if kind == "hit" and case.solve:
        raise InputError(
            "plot cannot draw a hit that is being solved. Solve it first, and then give the solution."
        )
    return picture_path(path)
