"""This module fits a model to option quotes that come as a file or a table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpu_barrier.answers.fitting import Fit, report
from gpu_barrier.cases.build import build_model
from gpu_barrier.cases.case_files import texts_of, with_files
from gpu_barrier.cases.dated import Dating
from gpu_barrier.cases.key import Key, choice
from gpu_barrier.cases.keys import CALENDAR_KEYS, HESTON_KEYS, KEYS
from gpu_barrier.cases.surfaces import surfaces_text
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.progress import Progress
from gpu_barrier.models.quoted import Quoted

_MARKET = ("rate", "dividend", "rate_curve", "dividend_curve", "cash_dividends")

FIT_KEYS = {
    "spot": Key("spot", KEYS["spot"].reader, "PRICE", "Give the spot at which the quotes were taken."),
    "model": choice("model", "local-vol|heston", "Choose the model to fit. Default: local-vol."),
    **{name: KEYS[name] for name in _MARKET},
    **HESTON_KEYS,
}


def fit(source: Any, /, *, progress: Progress | None = None, **keys: Any) -> Fit:
    """Fit a local vol or Heston's model to quotes, and report how well it reprices them.

    Parameters
    ----------
    source
        A `Surface`, or anything that `Surface` accepts, such as a file's path or a data frame.
    keys
        `spot`, and any of `model`, the rates and dividends, the calendar's keys, and any of Heston's
        parameters to hold fixed. Values may be text, as on the command line.
    """
    return fit_texts(source, texts_of(keys), progress)


def fit_texts(source: Any, texts: Mapping[str, str], progress: Progress | None) -> Fit:
    keys = FIT_KEYS | CALENDAR_KEYS
    for name in texts.keys() - keys.keys():
        raise InputError(f"{name} has no place in a fit. Leave it out.")
    values = {name: keys[name].read(text) for name, text in with_files(texts, Path()).items()}
    if isinstance(values.get("spot"), tuple):
        raise InputError(f"A fit is for one asset, but spot has {len(values['spot'])} values.")
    dating = Dating("fit", values | {"vol_surface": KEYS["vol_surface"].read(surfaces_text([source]))})
    dating.resolve()
    model = build_model(dating.values)
    assert isinstance(model, Quoted)
    return report(model, progress)
