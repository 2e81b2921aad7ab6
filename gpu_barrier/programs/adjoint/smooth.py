"""This module rewrites a rule so that its value has no jumps, and can be differentiated path by path.

On each date, all the rule's tests see the path moved by one small random shift, whose distribution function
is the smoothing ramp. Each test changes its answer at one value of the shift, so those points divide the
shift's range into a few cases. The smoothed rule runs the original, sharp rule in each case, and weighs the
results by the cases' probabilities. Tests at equal or nearby levels thus agree with each other.

A flag in the rule's memory is then true with some weight. So the smoothed rule keeps a weight for each
setting of its flags, and with each setting the weighted sums of the amounts that the tests have decided.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from operator import add, and_, mul, or_
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.adjoints import START
from cpu_fallback.arrays import Array
from cpu_fallback.operations import Value
from cpu_fallback.programs import Job, Role, Table
from gpu_barrier.programs.adjoint.jumps import Jumps, Test, reads_own
from gpu_barrier.programs.adjoint.pruning import PrunedProgram, write
from gpu_barrier.programs.adjoint.replay import Replay, rereader
from gpu_barrier.programs.code import Nodes
from gpu_barrier.programs.ramps import NARROWING, ramp
from gpu_barrier.programs.trace import Node, Trace

WEIGHT = "smooth_weight"
"""The name of the state that holds the weight of a setting of the flags."""


class Ramp(NamedTuple):
    """A ramp gives the width and the direction of the smoothing for one test."""

    sharpness: Array
    """One over the ramp's half-width, in the units of the test's margin, with a row for each date."""
    rises: bool
    """Whether raising the path makes the test hold."""


def smooth(job: Job, jumps: Jumps, ramps: Mapping[Test, Ramp]) -> Job:
    """Return the job with its rule's tests smoothed by these ramps. The job must be pruned."""
    assert isinstance(job.program, PrunedProgram)
    first, real = job.dates.fixed, np.dtype(job.precision).type
    settings = _Settings(jumps, {name: bool(first[START + name]) for name in jumps.flags})
    starts = {START + WEIGHT: np.asarray(real(1))}
    for setting in settings.all[1:]:
        for name in (WEIGHT, *jumps.amounts):
            starts[START + _named(name, setting)] = np.zeros_like({**first, **starts}[START + name])
    sharpness = {test.name: each.sharpness.astype(real) for test, each in ramps.items()}
    roles = dict.fromkeys(sharpness, Role.RAMP_SHARPNESS) | {NARROWING: Role.RAMP_NARROWING}
    fixing, last = (_Date(part, job, settings, ramps).code() for part in jumps.parts)
    return replace(
        job,
        program=replace(job.program, fixing=fixing, last=last).pruned(),
        dates=job.dates | Table(sharpness, starts | {NARROWING: np.asarray(real(1))}, roles),
    )


class _Settings(NamedTuple):
    """This class numbers the settings of a rule's flags. Each bit says that a flag is not as it started."""

    jumps: Jumps
    first: dict[str, bool]

    @property
    def all(self) -> range:
        return range(2 ** len(self.first))

    def flags(self, setting: int) -> dict[str, bool]:
        return {
            name: first ^ bool(setting >> bit & 1) for bit, (name, first) in enumerate(self.first.items())
        }


def _named(name: str, setting: int) -> str:
    """Return the name of the copy of a state that belongs to one setting of the flags."""
    return f"{name}_in_{setting}" if setting else name


class _Date:
    """This class traces the smoothed code of one part of the rule: a fixing, or the last one."""

    def __init__(self, part: str, job: Job, settings: _Settings, ramps: Mapping[Test, Ramp]) -> None:
        self.xp, self.settings, self.jumps, self.precision = Trace(), settings, settings.jumps, job.precision
        self.sharp = Replay(self.xp, self.jumps.parts[part], rereader(self.xp, job.precision), job.precision)
        self.decided, self.weighted = self.jumps.decided(part), self.jumps.weighted(part)
        self.ramps = {test: ramps[test] for test in self.jumps.tests_in(part)}
        self.zero, self.is_last = self.sharp.real(0), part == "last"

    def code(self) -> Nodes:
        """Return the code that sums the outcomes of every setting and case, weighted by probability."""
        xp, cases = self.xp, list(self._cases())
        totals: dict[tuple[str, Any], Value] = defaultdict(lambda: self.zero)
        for setting in self.settings.all:
            outcomes = [self._outcome(setting, answers) for _, answers in cases]
            for target in outcomes[0]:
                values = [outcome[target] for outcome in outcomes]
                if not all(_is_same(value, values[0]) for value in values):
                    values = [
                        _times(probability, value)
                        for (probability, _), value in zip(cases, values, strict=True)
                    ]
                    values = [reduce(_plus, values)]
                totals[target] = _plus(totals[target], values[0])

        per_asset: dict[tuple[str, Any], bool] = {}
        for node, value, is_decided in zip(self.sharp.nodes, self.sharp.values, self.decided, strict=True):
            if node.operation == "write" and not (is_decided or self.is_last or node.dtype == bool):
                write(xp, node.detail, value, node.per_asset)
            elif node.operation == "write" and not self.is_last:
                per_asset |= {
                    ("own", _named(node.detail[1], each)): node.per_asset for each in self.settings.all
                }
        for target, value in totals.items():
            write(xp, target, value, per_asset.get(target, False))
        return xp.code()

    def _cases(self) -> Iterator[tuple[Value, dict[int, Value]]]:
        """Yield the probability of each case, and each test's answer in it.

        In the first case the shift lies below all the points at which an answer changes. In each other case
        it lies just above one of them.
        """
        xp, one, points = self.xp, self.sharp.real(1), list(map(self._point, self.ramps))
        above = [ramp(xp, -point) for point in points]
        for place, start in enumerate([None, *points], -1):
            passed = [
                np.bool(other == place)
                if place in (-1, other)
                else point <= start
                if other < place
                else point < start
                for other, point in enumerate(points)
            ]
            end, beyond = 2 * one, self.zero
            for point, probability, is_passed in zip(points, above, passed, strict=True):
                is_next = _applied("and", ~is_passed, point < end)
                end, beyond = _where(xp, is_next, point, end), _where(xp, is_next, probability, beyond)
            answers = zip(self.ramps.items(), passed, strict=True)
            yield (
                (above[place] if place >= 0 else one) - beyond,
                {test.flag: is_passed if each.rises else ~is_passed for (test, each), is_passed in answers},
            )

    def _point(self, test: Test) -> Value:
        """Return the shift at which the test's answer changes, in half-widths and clipped to [-1, 1]."""
        xp, nodes = self.xp, self.sharp.nodes
        per_asset = nodes[test.comparison].per_asset
        margin = test.margin(self.sharp) * xp.read("row", test.name, self.precision, per_asset)
        if per_asset:
            margin = xp.min(margin) if nodes[test.flag].detail == "and" else xp.max(margin)
        margin = xp.minimum(xp.maximum(margin * xp.read("fixed", NARROWING, self.precision), -1.0), 1.0)
        return -margin if self.ramps[test].rises else margin

    def _outcome(self, setting: int, answers: Mapping[int, Value]) -> dict[tuple[str, Any], Value]:
        """Return what one setting's weight and amounts add to those of each setting, given these answers."""
        weight = self.xp.read("own", _named(WEIGHT, setting), self.precision)
        written = self._written(setting, answers, weight)
        if self.is_last:
            return written
        flags = {
            name: written.pop(("own", name), np.bool(flag))
            for name, flag in self.settings.flags(setting).items()
        }
        outcome = {}
        for after in self.settings.all:
            wanted = (
                flags[name] if flag else ~flags[name] for name, flag in self.settings.flags(after).items()
            )
            arrives = reduce(lambda one, other: _applied("and", one, other), wanted, np.True_)
            for (place, name), value in {("own", WEIGHT): weight, **written}.items():
                outcome[place, _named(name, after)] = _where(self.xp, arrives, value, self.zero)
        return outcome

    def _written(
        self, setting: int, answers: Mapping[int, Value], weight: Value
    ) -> dict[tuple[str, Any], Value]:
        """Return the flags and the weighted amounts that the sharp rule writes, in one setting and case.

        The amounts already carry the setting's weight, so a term that is added to one must be weighted too.
        """
        flags, values, written = self.settings.flags(setting), list(self.sharp.values), {}
        for number, node in enumerate(self.sharp.nodes):
            operands = [values[each] for each in node.operands]
            is_sum = self.weighted[number] and node.operation in ("add", "sub", "where")
            if is_sum or node.operation == "write":
                operands = [
                    value
                    if self.weighted[each] or self.sharp.nodes[each].dtype == bool
                    else _times(weight, value)
                    for each, value in zip(node.operands, operands, strict=True)
                ]
            if number in answers:
                values[number] = answers[number]
            elif reads_own(node, set(flags)):
                values[number] = np.bool(flags[node.detail[1]])
            elif reads_own(node, set(self.jumps.amounts)):
                values[number] = self.xp.read(
                    "own", _named(node.detail[1], setting), node.dtype, node.per_asset
                )
            elif self.decided[number]:
                values[number] = self._folded(node, operands)
            if node.operation == "write" and (self.decided[number] or self.is_last or node.dtype == bool):
                written[node.detail] = operands[0]
        return written

    def _folded(self, node: Node, operands: list[Value]) -> Value:
        """Apply a node with constant folding, since a known flag makes much of a rule zero or irrelevant."""
        if node.operation in ("and", "or", "add", "mul") and not node.per_asset:
            return _applied(node.operation, *operands)
        return self.sharp.applied(node, operands)


def _applied(operation: str, one: Value, other: Value) -> Value:
    """Apply "and", "or", "add" or "mul", adding no node if an operand is a known flag or zero."""
    for known, rest in ((one, other), (other, one)):
        if isinstance(known, np.generic) and (isinstance(known, np.bool) or known == 0):
            return rest if bool(known) == (operation in ("and", "mul")) else known
    return {"and": and_, "or": or_, "add": add, "mul": mul}[operation](one, other)


def _plus(one: Value, other: Value) -> Value:
    return _applied("add", one, other)


def _times(one: Value, other: Value) -> Value:
    return _applied("mul", one, other)


def _where(xp: Trace, test: Value, yes: Value, no: Value) -> Value:
    return (yes if test else no) if isinstance(test, np.bool) else xp.where(test, yes, no)


def _is_same(one: Value, other: Value) -> bool:
    """Return whether two values are the same node, or equal constants."""
    return getattr(one, "node", None) == getattr(other, "node", None) and (
        hasattr(one, "node") or one == other
    )
