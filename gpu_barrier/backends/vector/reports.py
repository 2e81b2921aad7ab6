"""This module rewrites traced code so that its outputs go where the driver and the tape expect them."""

from collections.abc import Callable
from enum import Enum

from gpu_barrier.programs.code import Nodes, Record
from gpu_barrier.programs.trace import BOOL, FLOAT64, Node, Symbol, Trace


class Output(Enum):
    """An output says whether reports are kept for each path or summed."""

    EACH_PATH = "each path"
    SUMS = "sums"
    """Each lane keeps a running total and a sum of squares for each column."""
    PAIR_SUMS = "pair sums"
    """The sums are of each antithetic pair's mean, which both of the pair's lanes add."""


def reporting(nodes: Nodes, output: Output) -> Nodes:
    """Return the code with each report stored or summed, as `output` asks."""

    def report(xp: Trace, column: int, value: Symbol) -> None:
        value, per_asset = xp.double(value), value.node.per_asset
        if output is Output.EACH_PATH:
            xp.write("out", column, value, per_asset)
            return
        if output is Output.PAIR_SUMS:
            value = (value + _neighbour(xp, value)) * 0.5
        value = xp.where(xp.read("mask", 0, BOOL), value, 0.0)
        for place, term in (("total", value), ("squares", value * value)):
            xp.write(place, column, xp.read(place, column, FLOAT64, per_asset) + term, per_asset)

    return _rewritten(nodes, report)


def sorting(goes_on: Nodes, output: Output) -> Nodes:
    """Return code that flags the paths that go on, and then those that have ended.

    The two paths of an antithetic pair end together.
    """

    def report(xp: Trace, _column: int, going: Symbol) -> None:
        if output is Output.PAIR_SUMS:
            going = going | _neighbour(xp, going)
        counted = xp.read("mask", 0, BOOL)
        xp.write("out", 0, counted & going, per_asset=False)
        xp.write("out", 1, counted & ~going, per_asset=False)

    return _rewritten(goes_on, report)


def taping(nodes: Nodes, place: str, state: Record) -> Nodes:
    """Return code that writes the whole new state to the place "next", and leaves the old one as it was."""
    xp = Trace()
    written = {node.detail[1]: node.operands[0] for node in nodes if node.operation == "write"}
    xp.nodes = [node._replace(operation="dropped") if node.operation == "write" else node for node in nodes]
    for name, dtype, shape in state.fields:
        value = Symbol(xp, written[name]) if name in written else xp.read(place, name, dtype, bool(shape))
        xp.write("next", name, value, bool(shape))
    return xp.code()


def _rewritten(nodes: Nodes, report: Callable[[Trace, int, Symbol], None]) -> Nodes:
    xp = Trace()
    for node in nodes:  # Writes come last, and nothing reads them, so every operand keeps its number.
        if node.operation == "write" and node.detail[0] == "report":
            report(xp, node.detail[1], Symbol(xp, node.operands[0]))
        else:
            xp.add(node)
    return xp.code()


def _neighbour(xp: Trace, value: Symbol) -> Symbol:
    return xp.add(Node("neighbour", (value.number,), value.dtype, value.node.per_asset))
