"""This module prints traced code as an LLVM function.

Every function takes the number of paths, the number of table rows, the length of a line, and an address for
each of PLACES. It runs the code for each row, on each vector of paths. A line is an array that holds one
number for each path, and a state has a line for each of its numbers.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpu_barrier.backends.vector import maths
from gpu_barrier.backends.vector.builder import Lines
from gpu_barrier.backends.vector.instructions import LANES, computed, constant, scalar, vector
from gpu_barrier.programs.adjoint.code import SUMS
from gpu_barrier.programs.code import Nodes, Record
from gpu_barrier.programs.stages import IDENTITIES, Stage, stages_of
from gpu_barrier.programs.trace import BOOL, Node, Trace

PLACES = ("row", "fixed", "path", "own", "draws", "spare", "out", "mask")
ADJOINT_PLACES = (*PLACES[:6], "next", "derivatives", "row_sums", "fixed_sums")

BYTE = np.dtype(np.uint8)
WIDE = '"prefer-vector-width"="512" "min-legal-vector-width"="512" alignstack(64) nounwind'
"""The attributes of every vector function. LLVM keeps to 256 bits on AVX-512 processors unless asked for
more. It also aligns the stack only if asked, and otherwise spilled vectors may straddle two cache lines."""


def function(
    name: str,
    nodes: Nodes,
    assets: int,
    records: Mapping[str, Record],
    sets: Mapping[str, int],
    places: Sequence[str] = PLACES,
) -> str:
    """Return the LLVM text of a function that runs the nodes.

    `records` gives the layout of each place. `sets` gives the numbers of draws and of spare draws for each
    asset and row.
    """
    printer = _Printer(nodes, assets, records, sets)
    if nodes:
        with printer.loop("%rows", 1, "%index"), printer.loop("%paths", LANES, "%lane"):
            for stage in stages_of(nodes):
                printer.stage(stage)
    return printer.function(f"@{name}({_arguments(places)}) {WIDE}")


def in_passes(
    name: str, passes: Sequence[Nodes], records: Mapping[str, Record], sets: Mapping[str, int]
) -> str:
    """Return a function of one asset that takes all rows and paths through each pass before the next."""
    parts = {f"{name}.{number}": nodes for number, nodes in enumerate(passes)}
    caller, arguments = Lines(), _arguments(PLACES)
    caller.lines += [f"call void @{part}({arguments}) noinline" for part in parts]
    functions = [function(part, nodes, 1, records, sets) for part, nodes in parts.items()]
    return "".join([*functions, caller.function(f"@{name}({arguments}) nounwind")])


def _arguments(places: Sequence[str]) -> str:
    return ", ".join(["i64 %paths", "i64 %rows", "i64 %stride", *(f"ptr noalias %{each}" for each in places)])


def library(all_nodes: Sequence[Node]) -> str:
    """Return the definitions of the exponentials and logarithms that the nodes call."""
    called = {(node.operation, node.dtype.name) for node in all_nodes if node.operation in ("exp", "log")}
    return "".join(_library_function(name, np.dtype(dtype)) for name, dtype in sorted(called))


def _library_function(name: str, dtype: np.dtype[Any]) -> str:
    xp = Trace()
    result = getattr(maths, name)(xp, xp.read("argument", "x", dtype))
    names = ["%x", *(_name(number, node) for number, node in enumerate(xp.nodes) if number)]
    lines = [line for number in range(1, len(names)) for line in _lines(xp.nodes, names, number)]
    kind, body = vector(dtype), "\n".join(lines)
    return (
        f"define internal fastcc {kind} @{name}.{dtype.name}({kind} %x) {WIDE} {{\n"
        f"{body}\nret {kind} {names[result.number]}\n}}\n"
    )


def _name(number: int, node: Node) -> str:
    return constant(node.detail, node.dtype) if node.operation == "constant" else f"%v{number}"


def _lines(nodes: Sequence[Node], names: Sequence[str], number: int) -> list[str]:
    node = nodes[number]
    if node.operation == "constant":
        return []
    operands = [names[each] for each in node.operands]
    return computed(names[number], node.operation, operands, nodes[node.operands[-1]].dtype, node.dtype)


class _Printer(Lines):
    def __init__(
        self, nodes: Nodes, assets: int, records: Mapping[str, Record], sets: Mapping[str, int]
    ) -> None:
        super().__init__()
        self.nodes, self.assets, self.sets = nodes, assets, sets
        self.records = {place: record.dtype for place, record in records.items()}
        self.names = [_name(number, node) for number, node in enumerate(nodes)]
        self._kept: dict[int, str] = {}

    def stage(self, stage: Stage) -> None:
        for number in stage.once:
            self._node(number, "0")
        if not stage.looped:
            return
        reductions = {
            self.names[number]: (node.dtype, constant(IDENTITIES[node.detail], node.dtype))
            for number in stage.looped
            if (node := self.nodes[number]).operation == "reduce"
        }
        with self.loop(str(self.assets), 1, accumulators=reductions) as asset:
            needed = {each for number in stage.looped for each in self.nodes[number].operands}
            for each in sorted(needed & self._kept.keys()):
                self.names[each] = self.emit(
                    f"load {vector(self.nodes[each].dtype)}, ptr {self._slot(each, asset)}"
                )
            for number in stage.looped:
                self._node(number, asset)
            for number in sorted(stage.carried):
                kind, self._kept[number] = vector(self.nodes[number].dtype), f"%kept{number}"
                self.allocations.append(f"{self._kept[number]} = alloca {kind}, i64 {self.assets}, align 64")
                self.lines.append(f"store {kind} {self.names[number]}, ptr {self._slot(number, asset)}")

    @contextmanager
    def loop(
        self,
        stop: str,
        stride: int,
        index: str | None = None,
        accumulators: Mapping[str, tuple[np.dtype[Any], str]] | None = None,
    ) -> Iterator[str]:
        """Emit a loop that counts from zero to `stop`, and always runs at least once.

        The body must set each accumulator from its previous value, which has the same name plus ".before".
        """
        label = self.fresh("loop")
        index = index or f"%{label}.index"
        self.lines += [f"br label %{label}.head", f"{label}.head:", f"br label %{label}", f"{label}:"]
        self.lines.append(f"{index} = phi i64 [0, %{label}.head], [%{label}.next, %{label}.tail]")
        for name, (dtype, first) in (accumulators or {}).items():
            self.lines.append(
                f"{name}.before = phi {vector(dtype)} [{first}, %{label}.head], [{name}, %{label}.tail]"
            )
        yield index
        self.lines += [
            f"br label %{label}.tail",
            f"{label}.tail:",
            f"%{label}.next = add i64 {index}, {stride}",
        ]
        more = self.emit(f"icmp ult i64 %{label}.next, {stop}")
        self.lines += [f"br i1 {more}, label %{label}, label %{label}.done", f"{label}.done:"]

    def _node(self, number: int, asset: str) -> None:
        node, name = self.nodes[number], self.names[number]
        if node.operation == "read":
            place, which = node.detail
            if place == "index":
                self.names[number] = self._broadcast("%index", node.dtype)
            elif place in ("row", "fixed"):
                self.names[number] = self._table_entry(place, which, node.dtype, asset)
            else:
                self.names[number] = self._load(self._address(node, asset), node.dtype)
        elif node.operation == "write" and node.detail[0] in SUMS:
            self._sum(node, asset)
        elif node.operation == "write":
            self._store(self.names[node.operands[0]], self._address(node, asset), node.dtype)
        elif node.operation == "reduce":
            operands = [f"{name}.before", self.names[node.operands[0]]]
            self.lines += computed(name, node.detail, operands, node.dtype, node.dtype)
        elif node.operation == "correlate":
            self._correlate(node, name, asset)
        elif node.operation == "look_up":
            self._look_up(node, name)
        else:
            self.lines += _lines(self.nodes, self.names, number)

    def _correlate(self, node: Node, name: str, asset: str) -> None:
        matrix, dtype = node.detail[-1], node.dtype
        first = self.emit(f"mul i64 {asset}, {self.records['fixed'][matrix].shape[1]}")
        with self.loop(
            self.emit(f"add i64 {asset}, 1"), 1, None, {name: (dtype, constant(0, dtype))}
        ) as other:
            weight = self._table_entry("fixed", matrix, dtype, self.emit(f"add i64 {first}, {other}"))
            draw = self._load(self._address(node, other), dtype)
            self.lines += computed(f"{name}.term", "mul", [weight, draw], dtype, dtype)
            self.lines += computed(name, "add", [f"{name}.before", f"{name}.term"], dtype, dtype)

    def _sum(self, node: Node, asset: str) -> None:
        """Add a derivative up over the lanes, into its column of float64 sums."""
        (place, column, *draws), dtype, derivative = node.detail, node.dtype, self.names[node.operands[0]]
        if place == "sums_at":
            whole = vector(np.dtype(np.int32))
            entries = self.emit(f"fptosi {vector(dtype)} {self.names[node.operands[1]]} to {whole}")
            lines = [
                self._spilled(kind, value) for kind, value in ((whole, entries), (vector(dtype), derivative))
            ]
            with self.loop(str(LANES), 1) as lane:
                entry, term = (
                    self.emit(
                        f"load {kind}, ptr {self.emit(f'getelementptr {kind}, ptr {line}, i64 {lane}')}"
                    )
                    for kind, line in zip(("i32", scalar(dtype)), lines, strict=True)
                )
                self._add("fixed_sums", column, self.emit(f"zext i32 {entry} to i64"), term, dtype)
        elif place == "products":
            first, draw = (
                self.emit(f"mul i64 {asset}, {self.assets}"),
                node._replace(detail=("draws", *draws)),
            )
            with self.loop(self.emit(f"add i64 {asset}, 1"), 1) as other:
                terms = self.emit(
                    f"fmul {vector(dtype)} {derivative}, {self._load(self._address(draw, other), dtype)}"
                )
                self._add(
                    "fixed_sums",
                    column,
                    self.emit(f"add i64 {first}, {other}"),
                    self._total(terms, dtype),
                    dtype,
                )
        else:
            self._add(place, column, asset, self._total(derivative, dtype), dtype)

    def _spilled(self, kind: str, value: str) -> str:
        self.allocations.append(f"{(line := self.fresh('%line'))} = alloca {kind}, align 64")
        self.lines.append(f"store {kind} {value}, ptr {line}")
        return line

    def _total(self, terms: str, dtype: np.dtype[Any]) -> str:
        kind = scalar(dtype)
        return self.emit(
            f"call reassoc {kind} @llvm.vector.reduce.fadd({kind} -0.0, {vector(dtype)} {terms})"
        )

    def _add(self, place: str, column: int, further: str, term: str, dtype: np.dtype[Any]) -> None:
        if dtype != np.float64:
            term = self.emit(f"fpext float {term} to double")
        address = self.emit(
            f"getelementptr double, ptr %{place}, i64 {self.emit(f'add i64 {column}, {further}')}"
        )
        total = self.emit(f"fadd double {self.emit(f'load double, ptr {address}')}, {term}")
        self.lines.append(f"store double {total}, ptr {address}")

    def _look_up(self, node: Node, name: str) -> None:
        (place,), kind, whole = node.operands, vector(node.dtype), vector(np.dtype(np.int32))
        entries = self.emit(f"fptosi {vector(self.nodes[place].dtype)} {self.names[place]} to {whole}")
        table = self.emit(f"getelementptr i8, ptr %fixed, i64 {self._offset('fixed', node.detail[-1])}")
        addresses = self.emit(f"getelementptr {scalar(node.dtype)}, ptr {table}, {whole} {entries}")
        all_lanes = f"{vector(BOOL)} {constant(True, BOOL)}"
        self.lines.append(
            f"{name} = call {kind} @llvm.masked.gather(<{LANES} x ptr> {addresses}, i32 4, {all_lanes}, "
            f"{kind} poison)"
        )

    def _table_entry(self, place: str, name: str, dtype: np.dtype[Any], index: str) -> str:
        """Load one number from a table, and repeat it in every lane."""
        held, row = BYTE if dtype == BOOL else dtype, "%index" if place == "row" else "0"
        record = f"[{self.records[place].itemsize} x i8], ptr %{place}"
        field = self.emit(f"getelementptr {record}, i64 {row}, i64 {self._offset(place, name)}")
        address = self.emit(f"getelementptr {scalar(held)}, ptr {field}, i64 {index}")
        broadcast = self._broadcast(self.emit(f"load {scalar(held)}, ptr {address}"), held)
        return self._flags(broadcast) if dtype == BOOL else broadcast

    def _broadcast(self, value: str, dtype: np.dtype[Any]) -> str:
        kind = vector(dtype)
        first = self.emit(f"insertelement {kind} poison, {scalar(dtype)} {value}, i32 0")
        return self.emit(f"shufflevector {kind} {first}, {kind} poison, <{LANES} x i32> zeroinitializer")

    def _address(self, node: Node, asset: str) -> str:
        (place, which), size = node.detail[:2], node.dtype.itemsize
        if place in ("total", "squares"):  # A column has one vector of each, however many paths there are.
            column = self.emit(f"add i64 {which}, {asset}")
            kind = f"[2 x [{LANES} x double]]"
            return self.emit(f"getelementptr {kind}, ptr %out, i64 {column}, i64 {int(place == 'squares')}")

        # `first` is the offset of the first asset's line, in bytes for each path.
        if place in self.sets:
            row = self.emit(f"mul i64 %index, {self.sets[place] * self.assets * size}")
            first = self.emit(f"add i64 {row}, {which * self.assets * size}")
        else:
            first = str(self._offset(place, which) if place in self.records else which * size)
        line = self.emit(f"add i64 {first}, {self.emit(f'mul i64 {asset}, {size}')}")
        start = self.emit(f"getelementptr i8, ptr %{place}, i64 {self.emit(f'mul i64 {line}, %stride')}")
        return self.emit(f"getelementptr [{size} x i8], ptr {start}, i64 %lane")

    def _offset(self, place: str, name: str) -> int:
        fields = self.records[place].fields
        assert fields is not None
        return fields[name][1]

    def _slot(self, number: int, asset: str) -> str:
        return self.emit(
            f"getelementptr {vector(self.nodes[number].dtype)}, ptr {self._kept[number]}, i64 {asset}"
        )

    def _load(self, address: str, dtype: np.dtype[Any]) -> str:
        """Load a vector. Flags are loaded from bytes, which is how numpy stores them."""
        if dtype == BOOL:
            return self._flags(self._load(address, BYTE))
        return self.emit(f"load {vector(dtype)}, ptr {address}, align 1")

    def _store(self, value: str, address: str, dtype: np.dtype[Any]) -> None:
        if dtype == BOOL:
            value, dtype = self.emit(f"zext {vector(BOOL)} {value} to {vector(BYTE)}"), BYTE
        self.lines.append(f"store {vector(dtype)} {value}, ptr {address}, align 1")

    def _flags(self, as_bytes: str) -> str:
        return self.emit(f"icmp ne {vector(BYTE)} {as_bytes}, zeroinitializer")
