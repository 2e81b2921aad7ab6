"""Imports what only an extra brings."""

from importlib import import_module
from types import ModuleType

from gpu_barrier.core.errors import InputError


def from_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{purpose} needs the {extra} extra: pip install '.[{extra}]'") from None
