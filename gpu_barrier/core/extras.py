"""This module imports the optional dependencies, which are installed with the package's extras."""

from importlib import import_module
from types import ModuleType

from gpu_barrier.core.errors import InputError


def from_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import and return `module`, or raise an error that says which extra to install for `purpose`."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{purpose} needs the {extra} extra: pip install '.[{extra}]'") from None
