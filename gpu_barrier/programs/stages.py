"""This module orders traced code into loops over the assets, so that its length does not grow with them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from gpu_barrier.programs.trace import Node

IDENTITIES = {"minimum": float("inf"), "maximum": -float("inf"), "add": 0, "mul": 1, "and": True, "or": False}
"""The value from which each reduction over the assets starts."""


@dataclass
class Stage:
    """A stage lists, by index, the nodes that are computed once and then those computed for each asset."""

    once: list[int] = field(default_factory=list)
    looped: list[int] = field(default_factory=list)
    carried: set[int] = field(default_factory=set)
    """The nodes of `looped` that a later stage needs, whose results must be kept for each asset."""


def stages_of(nodes: Sequence[Node]) -> list[Stage]:
    """Put each node in the earliest stage possible. Only a reduction's result must wait for a loop to end."""
    stages: list[Stage] = []
    placed: list[int] = []
    for number, node in enumerate(nodes):
        ready = (placed[each] + (1 if nodes[each].operation == "reduce" else 0) for each in node.operands)
        placed.append(stage := max(ready, default=0))
        if stage == len(stages):
            stages.append(Stage())
        is_looped = node.per_asset or node.operation == "reduce"
        (stages[stage].looped if is_looped else stages[stage].once).append(number)
        for each in node.operands:
            if nodes[each].per_asset and placed[each] < stage:
                stages[placed[each]].carried.add(each)
    return stages
