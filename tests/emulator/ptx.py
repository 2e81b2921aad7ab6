"""This module parses PTX, the assembly language that NVRTC produces, into kernels and instructions."""

import re
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

TYPES = {"pred": np.dtype(bool), "f32": np.dtype("f4"), "f64": np.dtype("f8")} | {
    f"{prefix}{8 * size}": np.dtype(f"{kind}{size}")
    for prefix, kind in (("b", "u"), ("u", "u"), ("s", "i"))
    for size in (1, 2, 4, 8)
}

_ENTRY = re.compile(r"\.entry (\w+)\((.*?)\)[^{]*\{(.*?)\n\}", re.S)
_PARAMETER = re.compile(r"\.param (?:\.align \d+ )?\.(\w+) (?:\.ptr [^,]*?\d+ )?(\w+)(?:\[(\d+)\])?")
_ARRAY = r"\.{} \.align \d+ \.(\w+)\s+([\w$]+)(?:\[(\d+)\])?"
_INSTRUCTION = re.compile(r"(?:@(!?)(%?\w+)\s+)?([a-z][\w.:]*)\s*(.*)", re.S)


@dataclass(frozen=True, eq=False)
class Instruction:
    """An instruction is one statement, such as `@!%p1 add.rn.f32 %f3, %f1, %f2`.

    There the guard is `%p1`, negated, the name is `add`, and the modifiers are `rn` and `f32`.
    """

    text: str
    guard: str | None
    """The register that says which threads run the instruction, or None if all of them do."""
    negated: bool
    name: str
    modifiers: tuple[str, ...]
    operands: tuple[str | tuple[str, ...], ...]
    """The operands, with the destination first. An inner tuple stands for a vector in braces."""

    @cached_property
    def types(self):
        return [TYPES[word] for word in self.modifiers if word in TYPES]


@dataclass(frozen=True)
class Kernel:
    name: str
    parameters: dict[str, int]
    """The size in bytes of each parameter, in order."""
    code: list[Instruction]
    labels: dict[str, int]
    """The index in `code` that each label points to."""
    shared: dict[str, int]
    local: dict[str, int]
    """The size in bytes of each array in local memory. `shared` gives the same for shared memory."""
    constants: dict[str, bytes]
    """The contents of the module's initialised arrays that this kernel uses."""


@cache
def parse(text):
    """Return the kernels of a module, by name."""
    text = re.sub(r"//.*", "", text)
    return {name: _kernel(name, header, body, text) for name, header, body in _ENTRY.findall(text)}


def _kernel(name, header, body, module):
    code, labels = [], {}
    for statement in re.findall(r"[\w$]+:(?!:)|[^;{}\s][^;]*;", body):
        if statement.endswith(":"):
            labels[statement[:-1]] = len(code)
        elif not statement.startswith("."):
            code.append(_instruction(statement[:-1]))

    def sizes(declarations):
        return {
            symbol: TYPES[kind].itemsize * int(count or 1)
            for kind, symbol, count in declarations
            if symbol in body
        }

    constants = {}
    for kind, symbol, count, values in re.findall(
        _ARRAY.format("(?:global|const)") + r" = \{([^}]*)\}", module
    ):
        if symbol in body:
            table = np.array(values.split(","), TYPES[kind])
            constants[symbol] = np.pad(table, (0, int(count) - len(table))).tobytes()
    parameters = {
        symbol: TYPES[kind].itemsize * int(count or 1) for kind, symbol, count in _PARAMETER.findall(header)
    }
    shared, local = (
        sizes(re.findall(_ARRAY.format(space), text)) for space, text in (("shared", module), ("local", body))
    )
    return Kernel(name, parameters, code, labels, shared, local, constants)


@cache  # Kernels have many statements in common.
def _instruction(text):
    negated, guard, opcode, rest = _INSTRUCTION.fullmatch(text).groups()
    name, *modifiers = opcode.split(".")
    operands = tuple(
        tuple(re.findall(r"[^{},\s]+", operand)) if operand.startswith("{") else operand
        for operand in re.findall(r"\{.*?\}|[^,\s]+", rest)
    )
    return Instruction(" ".join(text.split()), guard, bool(negated), name, tuple(modifiers), operands)
