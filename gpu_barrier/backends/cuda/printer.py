"""This module prints traced code as the CUDA types and device functions for program.cu and adjoint.cu."""

import math
from collections.abc import Iterator
from itertools import starmap
from typing import Any

import numpy as np

from gpu_barrier.programs.adjoint.code import SUMS, AdjointCode
from gpu_barrier.programs.code import Code, Nodes, Record
from gpu_barrier.programs.stages import IDENTITIES, Stage, stages_of
from gpu_barrier.programs.trace import Node

TYPES = {"bool": "bool", "float32": "float", "float64": "double"}

FORMS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "neg": "-({})",
    "lt": "{} < {}",
    "le": "{} <= {}",
    "gt": "{} > {}",
    "ge": "{} >= {}",
    "and": "{} && {}",
    "or": "{} || {}",
    "xor": "{} != {}",
    "where": "{} ? {} : {}",
    "minimum": "fmin({}, {})",
    "maximum": "fmax({}, {})",
    "exp": "exp({})",
    "log": "log({})",
    "sqrt": "sqrt({})",
    "cast": "{}",
}
FLOAT32_FORMS = FORMS | {"div": "__fdividef({}, {})", "exp": "__expf({})", "log": "__logf({})"}
"""The forms for float32, which use the GPU's fast instructions. Those are accurate to a few units in the last
place, or to 4e-7 for a logarithm near zero."""

STEP = (
    "void take_step(Path& path, const real* draws, const real* spare, const StepRow& row, "
    "const StepFixed& fixed)"
)
AT_DATE = (
    "void {}(Own& own, const Path& path, const DateRow& row, const DateFixed& fixed, const Reports& reports)"
)
ADJOINT_AT_DATE = (
    "void adjoint_{}(Derivatives& derivatives, const Own& own, const Path& path, const DateRow& row, "
    "const DateFixed& fixed, const Sums& row_sums, const Sums& fixed_sums)"
)
ADJOINT_STEP = (
    "void adjoint_step(Derivatives& derivatives, const Path& path, const real* draws, const real* spare, "
    "const StepRow& row, const StepFixed& fixed, const Sums& row_sums, const Sums& fixed_sums)"
)


def printed(code: Code) -> str:
    functions = {
        STEP: code.step,
        AT_DATE.format("fix"): code.fix,
        AT_DATE.format("last_fix"): code.last_fix,
        AT_DATE.format("finish"): code.finish,
        "bool goes_on(const Own& own, const Path& path)": code.goes_on,
    }
    return "\n".join([*_types(code), *starmap(_function, functions.items())])


def printed_adjoint(code: AdjointCode) -> str:
    functions = {
        STEP: code.forward.step,
        AT_DATE.format("fix").replace(", const Reports& reports", ""): code.forward.fix,
        ADJOINT_STEP: code.stepping,
        ADJOINT_AT_DATE.format("fixing"): code.fixing,
        ADJOINT_AT_DATE.format("last"): code.last,
        "void adjoint_start(const Derivatives& derivatives, const Sums& fixed_sums)": code.start,
    }
    return "\n".join(
        [
            *_types(code.forward),
            _struct("Derivatives", code.derivatives),
            *starmap(_function, functions.items()),
        ]
    )


def _types(code: Code) -> list[str]:
    records = {
        "Path": code.path,
        "Own": code.own,
        "StepRow": code.steps.row,
        "StepFixed": code.steps.fixed,
        "DateRow": code.dates.row,
        "DateFixed": code.dates.fixed,
    }
    return [*starmap(_struct, records.items()), _copy("Path", code.path), _copy("Own", code.own)]


def _struct(name: str, record: Record) -> str:
    """Print a record as a struct. Its members' names end in an underscore, so that none can be a keyword."""
    size = record.dtype.itemsize
    members = " ".join(
        f"{TYPES[dtype.name]} {member}_{''.join(f'[{length}]' for length in shape)};"
        for member, dtype, shape in record.fields
    )
    return (
        f"struct alignas({min(size, 16)}) {name} {{ {members} }};\nstatic_assert(sizeof({name}) == {size});"
    )


def _copy(name: str, record: Record) -> str:
    """Print a function that copies a struct by member, since a plain copy keeps the padding in registers."""
    lines = [
        f"EACH(asset, ASSETS) copy(to.{member}_[asset], from.{member}_[asset]);"
        if shape
        else f"copy(to.{member}_, from.{member}_);"
        for member, _, shape in record.fields
    ]
    return "\n  ".join([f"DEVICE void copy({name}& to, const {name}& from) {{", *lines]) + "\n}"


def _function(signature: str, nodes: Nodes) -> str:
    stages = stages_of(nodes)
    carried = {number for stage in stages for number in stage.carried}
    names = [_name(number, node, number in carried) for number, node in enumerate(nodes)]
    lines = [line for stage in stages for line in _stage(stage, nodes, names)]
    if signature.startswith("bool"):  # goes_on returns its one report.
        lines[-1] = f"return {names[nodes[-1].operands[0]]};"
    return "\n  ".join([f"DEVICE {signature} {{", *lines]) + "\n}"


def _name(number: int, node: Node, is_carried: bool) -> str:
    if node.operation == "constant":
        return _constant(node.detail, node.dtype)
    return f"v{number}[asset]" if is_carried or node.operation == "correlate" else f"v{number}"


def _stage(stage: Stage, nodes: Nodes, names: list[str]) -> Iterator[str]:
    for number in stage.once:
        yield from _statement(number, nodes, names)
    for number in stage.looped:
        node, kind = nodes[number], TYPES[nodes[number].dtype.name]
        if node.operation == "reduce":
            yield f"{kind} v{number} = {_constant(IDENTITIES[node.detail], node.dtype)};"
        elif names[number].endswith("[asset]"):
            yield f"{kind} v{number}[ASSETS];"
        if node.operation == "correlate":
            place, which, factor = node.detail
            yield f"correlate(fixed.{factor}_, {place} + {which} * ASSETS, v{number});"
    if stage.looped:
        yield "EACH(asset, ASSETS) {"
        yield from (f"  {line}" for number in stage.looped for line in _statement(number, nodes, names))
        yield "}"


def _statement(number: int, nodes: Nodes, names: list[str]) -> Iterator[str]:
    node, name = nodes[number], names[number]
    operands = [names[each] for each in node.operands]
    forms = FLOAT32_FORMS if node.dtype == np.float32 else FORMS
    if node.operation == "cast" and nodes[node.operands[0]].dtype == bool:
        # Select 1 or 0, because converting the flag would use the GPU's slow float64 unit.
        forms = {"cast": f"{{}} ? {_constant(1, node.dtype)} : 0"}
    if node.operation == "look_up":
        forms = {"look_up": f"fixed.{node.detail[-1]}_[0][unsigned({{}})]"}
    if node.operation == "write" and node.detail[0] in ("report", *SUMS):
        yield _sum(node, operands)
    elif node.operation == "write":
        yield f"{_place(node)} = {operands[0]};"
    elif node.operation == "reduce":
        joined = forms[node.detail].format(name, *operands)
        # Take the first asset as it is, since the compiler would not optimise away a minimum with infinity.
        yield f"{name} = asset ? {joined} : {operands[0]};"
    elif node.operation not in ("constant", "correlate"):
        value = _place(node) if node.operation == "read" else forms[node.operation].format(*operands)
        declaration = "" if name.endswith("[asset]") else f"const {TYPES[node.dtype.name]} "
        yield f"{declaration}{name} = {value};"


def _sum(node: Node, operands: list[str]) -> str:
    """Print the statement that adds a report or a derivative to its sum over the paths."""
    place, column, *draws = node.detail
    if place == "sums_at":
        return f"fixed_sums.add_at({column}, {operands[1]}, {operands[0]});"
    if place == "products":
        term = f"{column} + asset * ASSETS + other, {operands[0]} * draws[{draws[0]} * ASSETS + other]"
        return f"EACH(other, ASSETS) if (other <= asset) fixed_sums.add({term});"
    sums = "reports" if place == "report" else place
    return f"{sums}.add({column}{' + asset' * node.per_asset}, {operands[0]});"


def _place(node: Node) -> str:
    place, name = node.detail
    if place in ("draws", "spare"):
        return f"{place}[{name} * ASSETS + asset]"
    return f"{place}.{name}_[asset]" if node.per_asset else f"{place}.{name}_"


def _constant(value: Any, dtype: np.dtype[Any]) -> str:
    if dtype.kind == "b":
        return "true" if value else "false"
    if math.isnan(value):
        return f"{TYPES[dtype.name]}(INFINITE - INFINITE)"
    return f"{TYPES[dtype.name]}({repr(float(value)).replace('inf', 'INFINITE')})"
