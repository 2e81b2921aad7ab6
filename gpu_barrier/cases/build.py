"""This module builds a contract, a model and a method from keys and their text."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from typing import Any, TypeVar

from gpu_barrier.answers.evaluation import evaluate
from gpu_barrier.answers.solving import solve
from gpu_barrier.cases.dated import Dating
from gpu_barrier.cases.keys import KEYS, METHODS, MODEL_KEYS, MODELS
from gpu_barrier.cases.kinds import KINDS, Kind
from gpu_barrier.cases.names import key_form, nearest
from gpu_barrier.contracts.parts.barrier import Barrier
from gpu_barrier.contracts.parts.base import Contract, OnBarrier, check_assets
from gpu_barrier.contracts.parts.levels import Relative
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.methods import Auto, FiniteDifferences, Method, MonteCarlo
from gpu_barrier.core.progress import Progress
from gpu_barrier.core.result import Result
from gpu_barrier.models.base import Model
from gpu_barrier.models.with_vol import WithVol

Built = TypeVar("Built")


@dataclass(frozen=True, kw_only=True)
class Case:
    """A case holds all that a case file says, as objects. `read_case` makes one.

    Attributes
    ----------
    schedule
        The calendar dates of each key that had any, with rules expanded and dates rolled to business days.
    settings
        The settings for simulation and for finite differences, whether or not the method uses them.
    """

    contract: Contract
    model: Model
    method: Method
    settings: Auto
    schedule: Mapping[str, Sequence[dt.date]]
    greeks: bool = False
    solve: str | None = None
    target: float | None = None
    sensitivities: bool = False

    def evaluate(self, *, progress: Progress | None = None) -> Result:
        """Return the result of this case, as `gpu-barrier run` would."""
        risks = {"greeks": self.greeks, "sensitivities": self.sensitivities}
        if self.solve is None:
            return evaluate(self.contract, self.model, self.method, **risks, progress=progress)
        return solve(
            self.contract, self.model, self.solve, self.target, self.method, **risks, progress=progress
        )


def kind_of(texts: Mapping[str, str]) -> Kind:
    if "kind" not in texts:
        raise InputError(f"kind is missing. Give {checks.either(list(KINDS))}.")
    if (name := key_form(texts["kind"]).replace("_", "-")) not in KINDS:
        raise InputError(f"kind is {texts['kind'][:60]!r}: write {checks.either(list(KINDS))}.")
    return KINDS[name]


def build_case(kind: Kind, texts: Mapping[str, str]) -> Case:
    """Build a case from the text of its keys. Any file that a key names must be inlined already."""
    for name in texts.keys() - kind.keys.keys():
        near = nearest(name, kind.contract_keys)
        raise InputError(
            f"{name} is not a term of a {kind.name}. {f'Did you mean {near}?' if near else 'Leave it out.'}"
        )
    dating = Dating(kind.name, {name: KEYS[name].read(text) for name, text in texts.items()})
    dating.resolve()
    values = _with_the_unknown(kind, dating.values)
    model = build_model(values)
    # This check comes first, or a wrong number of assets would be reported as a list of the wrong length.
    check_assets(kind.contract, model)
    auto = Auto(simulation=_from(MonteCarlo, values), grid=_from(FiniteDifferences, values))
    chosen = METHODS[values.get("method", "auto")]
    parts = {
        "contract": _contract(kind, values),
        "model": model,
        "settings": auto,
        "schedule": dating.schedule,
    }
    return _from(Case, values | parts | {"method": auto if chosen is Auto else _from(chosen, values)})


def _with_the_unknown(kind: Kind, values: dict[str, Any]) -> dict[str, Any]:
    """Check `solve`, and add a placeholder for the key that is solved for, which need not be given."""
    if (key := values.get("solve")) is None:
        if "target" in values:
            raise InputError("target is given, but solve is missing. Name the key to solve for.")
        return values
    if key not in kind.keys:
        raise InputError(f"solve is {key}, which is not a term of a {kind.name}.")
    if key == "vol" and not issubclass(model := model_of(values), WithVol):
        raise InputError(
            f"solve is vol, but model {model.name} has no single vol to solve for. Use black-scholes or cev."
        )
    if key == "vol" and "vol_curve" in values:
        raise InputError(
            "solve is vol, which finds one flat vol, but vol_curve is given. Leave the curve out."
        )
    return {key: Relative({"lower": 0.1, "upper": 10}.get(key, 1)) if KEYS[key].is_level else 0.0} | values


def model_of(values: Mapping[str, Any]) -> type[Model]:
    return MODELS[values.get("model", "local-vol" if "vol_surface" in values else "black-scholes")]


def keys_of(model: type[Model]) -> set[str]:
    return {field.name for field in fields(model)}


def build_model(given: Mapping[str, Any]) -> Model:
    values, model = {name: value for name, value in given.items() if name in MODEL_KEYS}, model_of(given)
    for flat in ("vol", "rate", "dividend"):
        if (curve := values.pop(f"{flat}_curve", None)) is not None:
            if flat in values:
                raise InputError(f"{flat} and {flat}_curve are both given. Keep one.")
            values[flat] = curve
    if "dividend" in values and model.name == "bachelier":
        raise InputError("dividend has no place under bachelier. Give drift, in price units a year.")
    for key in sorted(values.keys() - keys_of(model) - {"model"})[:1]:
        takers = [name for name, other in MODELS.items() if key in keys_of(other)]
        remedy = "Leave it out." if key == "vol" else f"Set model to {checks.either(takers)}."
        raise InputError(f"{key} has no place under {model.name}. {remedy}")
    return _from(model, values)


def _contract(kind: Kind, values: dict[str, Any]) -> Contract:
    if values.get("levels_in") == "performance":
        values = {name: _relative(value) if KEYS[name].is_level else value for name, value in values.items()}
    if issubclass(kind.contract, OnBarrier):
        values = values | {"barrier": _from(Barrier, values)}
    return _from(kind.contract, values)


def _relative(levels: Any) -> Any:
    """Return the levels with each plain number read as a share of the initial price."""
    if isinstance(levels, tuple):
        return tuple(map(_relative, levels))
    return Relative(levels) if isinstance(levels, float) else levels


def _from(kind: type[Built], values: Mapping[str, Any]) -> Built:
    """Build a dataclass from the values that name its fields, and refuse if a required one is missing."""
    own = fields(kind)  # type: ignore[arg-type]
    for field in own:
        if field.default is MISSING and field.default_factory is MISSING and field.name not in values:
            key = KEYS[field.name]
            remedy = f"Give {checks.either(key.looks.split('|'))}." if "|" in key.looks else key.help
            raise InputError(f"{key.name} is missing. {remedy}")
    return kind(**{field.name: values[field.name] for field in own if field.name in values})
