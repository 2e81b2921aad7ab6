"""This module finds the tests at which a rule's value jumps, and checks that they can be smoothed."""

from typing import NamedTuple

from cpu_fallback.operations import Value
from gpu_barrier.programs.adjoint.pruning import STATES, PrunedProgram
from gpu_barrier.programs.adjoint.replay import Replay, depends_on
from gpu_barrier.programs.code import Nodes
from gpu_barrier.programs.trace import BOOL, COMPARISONS, Node

MOST_TESTS, MOST_FLAGS = 12, 3
"""The most tests that a rule may make on one date, and the most flags that it may remember. The smoothed code
grows with the tests, and doubles with each flag."""


class NotSmoothError(Exception):
    """The adjoint would not give this value's derivatives, so they must be found by bumps.

    The reason reaches the user in `Result.bump_reason`. Write it to follow the word "because".
    """

    def __init__(self, reason: str) -> None:
        super().__init__(reason)


class Test(NamedTuple):
    """A test compares a path's numbers, or joins one such comparison for each asset by `all` or `any`."""

    part: str
    """The part of the pruned program that makes the test: "fixing" or "last"."""
    flag: int
    comparison: int
    """The indices of the nodes that give the test's answer and make its comparison. They differ only if the
    assets' comparisons are joined."""

    @property
    def name(self) -> str:
        """Return the name of the test's ramp sharpness in the table of dates."""
        return f"sharpness_{self.part}_{self.flag}"

    def margin(self, replay: Replay) -> Value:
        """Return the difference between the comparison's two sides, signed to be positive where it holds."""
        node = replay.nodes[self.comparison]
        left, right = (replay.values[each] for each in node.operands)
        return left - right if node.operation in ("gt", "ge") else right - left


class Jumps:
    """This class finds a rule's tests and what depends on them, or raises `NotSmoothError`.

    Attributes
    ----------
    flags
        The names of the flags in the rule's memory.
    amounts
        The names of the numbers in that memory that depend on a test. Everything computed from them must be
        linear in them, since a smoothed rule knows only their means.
    """

    def __init__(self, program: PrunedProgram) -> None:
        self.parts = {"fixing": program.fixing, "last": program.last}
        self.tests = [test for part, nodes in self.parts.items() for test in _tests_in(part, nodes)]
        own = {name: node for (place, name), node in program.states.items() if place == "own"}
        self.flags = [name for name, node in own.items() if node.dtype == BOOL]
        if len(self.flags) > MOST_FLAGS:
            raise NotSmoothError(f"the rule remembers more than {MOST_FLAGS} flags")
        if any(own[name].per_asset for name in self.flags):
            raise NotSmoothError("the rule remembers a flag for each asset")
        self.amounts: list[str] = []
        while (found := self._decided_amounts()) != self.amounts:
            self.amounts = found
        for part, nodes in self.parts.items():
            decided = self.decided(part)
            if any(decided[each] for test in self.tests_in(part) for each in nodes[test.comparison].operands):
                raise NotSmoothError("the rule tests a number that depends on an earlier test")
            weighted = self.weighted(part)
            if not all(_is_linear(node, [weighted[each] for each in node.operands]) for node in nodes):
                raise NotSmoothError("the rule is not linear in an amount that depends on an earlier test")

    def tests_in(self, part: str) -> list[Test]:
        return [test for test in self.tests if test.part == part]

    def decided(self, part: str) -> list[bool]:
        """Return for each node whether it depends on a test of this date or of an earlier one."""
        tests, names = {test.comparison for test in self.tests_in(part)}, {*self.flags, *self.amounts}
        return depends_on(self.parts[part], lambda number, node: number in tests or reads_own(node, names))

    def weighted(self, part: str) -> list[bool]:
        """Return for each node whether it depends on one of `amounts`, which smoothing weights."""
        return depends_on(self.parts[part], lambda _, node: reads_own(node, set(self.amounts)))

    def _decided_amounts(self) -> list[str]:
        pairs = zip(self.parts["fixing"], self.decided("fixing"), strict=True)
        writes = (node for node, is_decided in pairs if is_decided and node.operation == "write")
        return [node.detail[1] for node in writes if node.dtype != BOOL]


def reads_own(node: Node, names: set[str]) -> bool:
    return node.operation == "read" and node.detail[0] == "own" and node.detail[1] in names


def _tests_in(part: str, nodes: Nodes) -> list[Test]:
    moves = depends_on(
        nodes, lambda _, node: node.operation == "read" and node.detail[0] in STATES and node.dtype != BOOL
    )
    tests = []
    for number, node in enumerate(nodes):
        if node.operation in COMPARISONS and moves[number] and len(set(node.operands)) == 2:
            users = [place for place, user in enumerate(nodes) if number in user.operands]
            if node.per_asset and any(nodes[user].operation != "reduce" for user in users):
                raise NotSmoothError("the rule acts on each asset's own test, and not on all or any of them")
            tests += [Test(part, flag, number) for flag in (users if node.per_asset else [number])]
    if len(tests) > MOST_TESTS:
        raise NotSmoothError(f"the rule makes more than {MOST_TESTS} tests on one date")
    return tests


def _is_linear(node: Node, is_weighted: list[bool]) -> bool:
    """Return whether a node is linear in the operands that `is_weighted` marks."""
    match node.operation:
        case "add" | "sub" | "neg" | "where" | "write":
            return True
        case "mul":
            return not all(is_weighted)
        case "div":
            return not is_weighted[1]
        case "reduce" if node.detail == "add":
            return True
    return not any(is_weighted)
