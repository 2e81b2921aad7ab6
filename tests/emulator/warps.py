"""This module runs shuffles and votes, the instructions at which the 32 threads of a warp meet.

A shuffle gives each thread a value from another, and a vote combines a flag from each. Only meetings of whole
warps are modelled.
"""

import numpy as np

from tests.emulator.arithmetic import PREDICATE, WORD
from tests.emulator.memory import FaultError

WARP = 32
MEETINGS = ("shfl", "vote")


def execute(launch, instruction):
    """Run a shuffle or a vote on `launch.lanes`, which must make up whole warps."""
    target, *sources, mask = instruction.operands
    if (launch.read(mask, WORD) != 2**WARP - 1).any():
        raise FaultError("a warp meets with a mask that leaves lanes out")
    if instruction.name == "vote":
        launch.write(target, _vote(launch, instruction.modifiers, sources[0]).repeat(WARP))
        return
    value, in_range = _shuffle(instruction.modifiers, *(launch.read(each, WORD) for each in sources))
    for register, result in zip(target.split("|"), (value, in_range), strict=False):
        launch.write(register, result)


def _vote(launch, modifiers, source):
    flags = (launch.read(source.lstrip("!"), PREDICATE) != source.startswith("!")).reshape(-1, WARP)
    if "ballot" in modifiers:
        return (flags << np.arange(WARP)).sum(axis=1).astype(WORD)
    (mode,) = {"any", "all"} & set(modifiers)
    return getattr(flags, mode)(axis=1)


def _shuffle(modifiers, values, operand, bounds):
    """Return the value that each lane receives, and whether the lane that it asked for is in the warp."""
    if (bounds != WARP - 1).any():
        raise NotImplementedError("a shuffle within part of a warp")
    place = np.arange(len(values))
    lane, operand = place % WARP, operand.astype(int) % WARP
    (mode,) = {"down", "bfly", "idx"} & set(modifiers)
    source = {"down": lane + operand, "bfly": lane ^ operand, "idx": operand}[mode]
    in_range = source < WARP
    return values[place - lane + np.where(in_range, source, lane)], in_range
