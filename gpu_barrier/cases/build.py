"""From keys and their text to a contract, a model and a method."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any, TypeVar

from gpu_barrier import checks
from gpu_barrier.cases.keys import KEYS, METHOD_KEYS, METHODS, MODEL_KEYS, MODELS
from gpu_barrier.cases.kinds import Kind
from gpu_barrier.contracts.barrier import Barrier
from gpu_barrier.contracts.base import Contract, OnBarrier
from gpu_barrier.contracts.levels import Relative
from gpu_barrier.errors import InputError
from gpu_barrier.methods import Auto, FiniteDifferences, Method, MonteCarlo
from gpu_barrier.models import Model

Built = TypeVar("Built")


@dataclass(frozen=True)
class Case:
    contract: Contract
    model: Model
    method: Method
    settings: Auto
    """Those of simulation and of finite differences, whether or not the method uses them."""


def build_case(kind: Kind, texts: Mapping[str, str]) -> Case:
    values = {name: KEYS[name].read(text) for name, text in texts.items()}
    model = _model({name: value for name, value in values.items() if name in MODEL_KEYS})
    settings = {name: value for name, value in values.items() if name in METHOD_KEYS}
    auto = Auto(simulation=_from(MonteCarlo, settings), grid=_from(FiniteDifferences, settings))
    chosen = METHODS[settings.get("method", "auto")]
    method = auto if chosen is Auto else _from(chosen, settings)
    return Case(_contract(kind, values), model, method, auto)


def _model(values: dict[str, Any]) -> Model:
    for flat in ("vol", "rate", "dividend"):
        if (curve := values.pop(f"{flat}_curve", None)) is not None:
            if flat in values:
                raise InputError(f"{flat} and {flat}_curve are both given. Keep one.")
            values[flat] = curve
    name = values.pop("model", "black-scholes")
    if "dividend" in values and name == "bachelier":
        raise InputError("dividend has no place under bachelier. Give drift, in price units a year.")
    if "shift" in values and name != "displaced":
        raise InputError(f"shift has no place under {name}. Set model to displaced.")
    return _from(MODELS[name], values)


def _contract(kind: Kind, values: dict[str, Any]) -> Contract:
    if values.get("levels_in") == "performance":
        values = {name: _relative(value) if KEYS[name].is_level else value for name, value in values.items()}
    if issubclass(kind.contract, OnBarrier):
        values = values | {"barrier": _from(Barrier, values)}
    return _from(kind.contract, values)


def _relative(levels: Any) -> Any:
    if isinstance(levels, tuple):
        return tuple(map(_relative, levels))
    return Relative(levels) if isinstance(levels, float) else levels


def _from(kind: type[Built], values: Mapping[str, Any]) -> Built:
    """A dataclass, from those of the values that name its fields."""
    own = fields(kind)  # type: ignore[arg-type]
    for field in own:
        if field.default is MISSING and field.default_factory is MISSING and field.name not in values:
            key = KEYS[field.name]
            cure = f"Give {checks.either(key.looks.split('|'))}." if "|" in key.looks else key.help
            raise InputError(f"{key.name} is missing. {cure}")
    return kind(**{field.name: values[field.name] for field in own if field.name in values})
