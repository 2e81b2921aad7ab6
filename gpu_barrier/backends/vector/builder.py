"""This module writes LLVM functions a line at a time, and lets scalar ones be written much like Python.

Within a `ScalarBuilder` every value is a 64-bit integer, including addresses and flags.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias


class Lines:
    """This class collects the lines of one LLVM function."""

    def __init__(self) -> None:
        self.allocations: list[str] = []
        self.lines: list[str] = []
        self._count = itertools.count()

    def fresh(self, stem: str) -> str:
        return f"{stem}{next(self._count)}"

    def emit(self, instruction: str) -> str:
        """Append an instruction, and return the name of its result."""
        name = self.fresh("%t")
        self.lines.append(f"{name} = {instruction}")
        return name

    def function(self, header: str) -> str:
        return "\n".join([f"define void {header} {{", *self.allocations, *self.lines, "ret void\n}\n"])


Operand: TypeAlias = "Integer | int"


def _operator(instruction: str) -> Callable[["Integer", Operand], "Integer"]:
    def method(self: "Integer", other: Operand) -> "Integer":
        builder = self.builder
        result = builder.emit(f"{instruction} i64 {self}, {other}")
        return Integer(builder, builder.emit(f"zext i1 {result} to i64") if "icmp" in instruction else result)

    return method


class Integer:
    """An integer names an LLVM value, and arithmetic on it emits instructions."""

    def __init__(self, builder: "ScalarBuilder", name: str) -> None:
        self.builder, self._name = builder, name

    def __str__(self) -> str:
        return self._name

    __add__, __sub__, __mul__, __floordiv__ = map(_operator, ("add", "sub", "mul", "udiv"))
    __and__, __lt__, __gt__, equals = map(_operator, ("and", "icmp ult", "icmp ugt", "icmp eq"))


class Variable(Integer):
    """A variable is an integer that can be set. Each use emits a load of its latest value."""

    def __str__(self) -> str:
        return self.builder.emit(f"load i64, ptr {self._name}")

    def set(self, value: Operand) -> None:
        self.builder.lines.append(f"store i64 {value}, ptr {self._name}")


class ScalarBuilder(Lines):
    """This builder adds memory access and control flow: `when` is if, `as_long_as` while, and `each` for."""

    def variable(self, first: Operand) -> Variable:
        name = self.fresh("%variable")
        self.allocations.append(f"{name} = alloca i64")
        variable = Variable(self, name)
        variable.set(first)
        return variable

    def load(self, address: Integer, size: int = 8) -> Integer:
        value = self.emit(f"load i{8 * size}, ptr {self._pointer(address)}, align 1")
        return Integer(self, value if size == 8 else self.emit(f"zext i{8 * size} {value} to i64"))

    def store(self, address: Integer, value: Operand, size: int = 8) -> None:
        cut = str(value) if size == 8 else self.emit(f"trunc i64 {value} to i{8 * size}")
        self.lines.append(f"store i{8 * size} {cut}, ptr {self._pointer(address)}, align 1")

    def copy(self, target: Integer, source: Integer, size: Integer) -> None:
        pointers = f"ptr {self._pointer(target)}, ptr {self._pointer(source)}"
        self.lines.append(f"call void @llvm.memcpy({pointers}, i64 {size}, i1 false)")

    def call(self, function: Integer, *arguments: Operand) -> None:
        listed = ", ".join(f"i64 {argument}" for argument in arguments)
        self.lines.append(f"call void {self._pointer(function)}({listed})")

    def choose(self, test: Integer, yes: Operand, no: Operand) -> Integer:
        return Integer(self, self.emit(f"select i1 {self._flag(test)}, i64 {yes}, i64 {no}"))

    def least(self, one: Integer, other: Operand) -> Integer:
        return self.choose(one < other, one, other)

    @contextmanager
    def when(self, test: Integer) -> Iterator[None]:
        label = self.fresh("when")
        self.lines += [f"br i1 {self._flag(test)}, label %{label}, label %{label}.done", f"{label}:"]
        yield
        self.lines += [f"br label %{label}.done", f"{label}.done:"]

    @contextmanager
    def as_long_as(self, test: Callable[[], Integer]) -> Iterator[None]:
        label = self.fresh("loop")
        self.lines += [f"br label %{label}", f"{label}:"]
        with self.when(test()):
            yield
            self.lines += [f"br label %{label}", f"{label}.unreached:"]

    @contextmanager
    def each(self, start: Operand, stop: Operand, stride: Operand = 1) -> Iterator[Integer]:
        index = self.variable(start)
        with self.as_long_as(lambda: index < stop):
            yield index
            index.set(index + stride)

    def _pointer(self, address: Integer) -> str:
        return self.emit(f"inttoptr i64 {address} to ptr")

    def _flag(self, test: Integer) -> str:
        return self.emit(f"icmp ne i64 {test}, 0")
