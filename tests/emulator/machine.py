"""This module runs one launch of a kernel, with a lane of a numpy array for each thread of the grid.

The threads that are furthest behind run next, so those that separate at a branch meet again after it.
Lanes that reach a shuffle or a vote ahead of the rest of their warp wait there.
"""

import numpy as np

from tests.emulator import warps
from tests.emulator.arithmetic import PREDICATE, meaning
from tests.emulator.memory import FaultError, Scratch
from tests.emulator.ptx import TYPES

ADDRESS = TYPES["s64"]
UNSIGNED = {size: np.dtype(f"u{size}") for size in (1, 2, 4, 8)}
RUBBISH = 0xDEADBEEFDEADBEEF
"""The contents of a register that has not been written."""

# A generic address can point into any memory space. Each space but the global one gets a window of them.
WINDOW = 2**56
WINDOWS = {"shared": WINDOW, "local": 2 * WINDOW, "param": 3 * WINDOW}


class Launch:
    """A launch holds the registers and scratch memory of every thread in one run of a kernel.

    `grid` counts the blocks in x and y, and `threads` the threads in a block. `arguments` has the bytes of
    each parameter. `lanes` lists the threads that run the current instruction.
    """

    def __init__(self, kernel, grid, threads, arguments, memory, device):
        self.kernel, self.memory, self.device, self.threads = kernel, memory, device, threads
        blocks = grid[0] * grid[1]
        self.everyone = self.lanes = np.arange(blocks * threads)
        self.scratch = {
            "shared": Scratch("shared", kernel.shared, blocks),
            "local": Scratch("local", kernel.local, blocks * threads),
        }
        self.symbols = self.scratch["shared"].offsets | self.scratch["local"].offsets
        self.parameters = np.zeros(sum(len(argument) // 16 + 1 for argument in arguments) * 16, np.uint8)
        start = 0
        for name, argument in zip(kernel.parameters, arguments, strict=True):
            self.parameters[start : start + len(argument)] = list(argument)
            self.symbols[name], start = start, start + (len(argument) // 16 + 1) * 16
        for name, content in kernel.constants.items():
            self.symbols[name] = address = memory.allocate(len(content), None)
            memory.bytes[address - memory.base :][: len(content)] = list(content)

        given = {
            "%tid.x": self.lanes % threads,
            "%ctaid.x": self.lanes // threads % grid[0],
            "%ctaid.y": self.lanes // threads // grid[0],
            "%ntid.x": threads,
            "%nctaid.x": grid[0],
            "%nctaid.y": grid[1],
        }
        self.registers = {
            name: np.broadcast_to(value, len(self.lanes)).astype(np.uint64) for name, value in given.items()
        }
        """Each register's array, in the type that was last written to it. None is ever changed in place."""
        self._constants = {}

    @np.errstate(all="ignore")
    def run(self):
        """Run every thread to the end of the kernel.

        `counters` holds the index of each thread's next instruction. `waiting` marks the threads that are
        held at a barrier, and `meeting` those that are held at a shuffle or a vote.
        """
        end = len(self.kernel.code)
        counters, waiting = np.zeros(len(self.everyone), int), np.zeros(len(self.everyone), bool)
        self.meeting = np.zeros(len(self.everyone), bool)
        while True:
            ready = np.where(waiting | self.meeting, end, counters)
            if (place := ready.min()) < end:
                self._run_to_a_branch(place, np.flatnonzero(ready == place), counters, waiting)
            elif self.meeting.any():
                raise FaultError(
                    f"divergent warp in {self.kernel.name}: not every lane reached a shuffle or vote"
                )
            elif waiting.any():
                self._release(counters.reshape(-1, self.threads), waiting.reshape(-1, self.threads))
            else:
                break
        for name in self.kernel.constants:
            self.memory.free(self.symbols[name])

    def _run_to_a_branch(self, place, active, counters, waiting):
        """Run the active threads from `place` until they branch, wait, or reach a label."""
        code, joins = self.kernel.code, set(self.kernel.labels.values())
        while True:
            instruction = code[place]
            if instruction.name in warps.MEETINGS and not len(
                active := self._whole_warps(place, active, counters)
            ):
                return
            self.lanes = active
            place += 1
            if instruction.guard:
                self.lanes = active[self.read(instruction.guard, PREDICATE) != instruction.negated]
            if instruction.name in ("bra", "ret", "exit"):
                counters[active] = place
                counters[self.lanes] = (
                    self.kernel.labels[instruction.operands[0]] if instruction.operands else len(code)
                )
                return
            if instruction.name in ("bar", "barrier"):
                counters[active], waiting[self.lanes] = place, True
                return
            if len(self.lanes):
                try:
                    self._execute(instruction)
                except FaultError as fault:
                    raise FaultError(f"{fault} in {self.kernel.name}: {instruction.text}") from None
            if place in joins or place == len(code):
                counters[active] = place
                return

    def _whole_warps(self, place, active, counters):
        """Return the lanes whose whole warps have reached `place`, and leave the others to wait there."""
        if len(active) == len(self.everyone):
            return active
        if self.meeting.any():
            active = np.union1d(active, np.flatnonzero(self.meeting & (counters == place)))
            self.meeting[active] = False
        is_whole = np.bincount(active // warps.WARP)[active // warps.WARP] == warps.WARP
        counters[active[~is_whole]], self.meeting[active[~is_whole]] = place, True
        return active[is_whole]

    def _release(self, counters, waiting):
        """Let the waiting blocks through their barriers. Both arrays have a row for each block."""
        blocks = waiting.any(axis=1)
        if not waiting[blocks].all() or np.ptp(counters[blocks], axis=1).any():
            raise FaultError(
                f"divergent barrier in {self.kernel.name}: not every thread of a block reached it"
            )
        waiting[:] = False
        self.scratch["shared"].barrier()

    def _execute(self, instruction):
        name, (target, *sources) = instruction.name, instruction.operands or [None]
        if name == "mov":
            self._move(target, sources[0], instruction.types[0])
        elif name == "cvta":
            window = sum(WINDOWS.get(word, 0) for word in instruction.modifiers)
            self.write(
                target,
                self.read(sources[0], ADDRESS) + (-window if "to" in instruction.modifiers else window),
            )
        elif name in ("ld", "st", "atom", "red"):
            self._transfer(instruction)
        elif name in warps.MEETINGS:
            if instruction.guard or self.threads % warps.WARP:
                raise NotImplementedError(instruction.text)
            warps.execute(self, instruction)
        elif name == "trap":
            raise FaultError("trap")
        else:
            types, function = meaning(instruction)
            self.write(target, function(*map(self.read, sources, types)))

    def read(self, operand, dtype):
        """Return the bits of a register or a constant as `dtype`, for each of the current lanes."""
        values = self.registers.get(operand)
        if values is None:
            return self._repeated(operand, dtype)[: len(self.lanes)]
        if len(self.lanes) < len(values):
            values = values[self.lanes]
        return values if values.dtype == dtype else _bits_as(values, dtype)

    def write(self, register, values):
        """Set a register in the current lanes, and leave it as it was in the others."""
        if len(self.lanes) < len(self.everyone):
            before = self.registers.get(register)
            if before is None:
                before = self._repeated(str(RUBBISH), values.dtype)
            elif before.dtype != values.dtype:
                before, values = _bits_as(before, UNSIGNED[8]), _bits_as(values, UNSIGNED[8])
            merged = before.copy()
            merged[self.lanes] = values
            values = merged
        self.registers[register] = values

    def _repeated(self, operand, dtype):
        """Return a constant as a read-only array with an element for every thread."""
        if (operand, dtype) not in self._constants:
            one = _bits_as(np.array([self._constant(operand) % 2**64], np.uint64), dtype)
            self._constants[operand, dtype] = np.ndarray(len(self.everyone), dtype, one.tobytes(), strides=0)
        return self._constants[operand, dtype]

    def _constant(self, operand):
        if operand in self.symbols:
            return self.symbols[operand]
        if operand.startswith("%"):
            if "." in operand:
                raise NotImplementedError(operand)
            # The compiler does move registers that it never set, when their value cannot matter.
            return RUBBISH
        return int(operand[2:], 16) if operand[:2] in ("0f", "0d") else int(operand.rstrip("U"), 0)

    def _move(self, target, source, dtype):
        """Copy a register, split it into a vector of narrower ones, or pack such a vector into it."""
        if isinstance(target, tuple):
            parts = (
                np.ascontiguousarray(self.read(source, dtype))
                .view(UNSIGNED[dtype.itemsize // len(target)])
                .reshape(-1, len(target))
            )
            for register, part in zip(target, parts.T, strict=True):
                self.write(register, part)
        elif isinstance(source, tuple):
            parts = [self.read(register, UNSIGNED[dtype.itemsize // len(source)]) for register in source]
            self.write(target, np.stack(parts, axis=1).view(dtype)[:, 0])
        else:
            self.write(target, self.read(source, dtype))

    def _transfer(self, instruction):
        """Run a load, a store or an atomic addition."""
        name, operands, dtype = instruction.name, instruction.operands, instruction.types[-1]
        values, where = operands[:2] if name in ("ld", "atom") else operands[1::-1]
        values = values if isinstance(values, tuple) else (values,)
        space, addresses = self._locate(instruction, where)
        if np.count_nonzero(addresses & (len(values) * dtype.itemsize - 1)):
            raise FaultError("misaligned access")
        kind = "atom" if name == "red" else name
        for place, value in enumerate(values):
            cells, index = self._access(space, kind, addresses + place * dtype.itemsize, dtype)
            if kind == "ld":
                self.write(value, cells[index])
            elif kind == "st":
                cells[index] = self.read(value, dtype)
            elif "add" in instruction.modifiers:  # The old value is not modelled: it reads as rubbish.
                np.add.at(cells, index, self.read(operands[-1], dtype))
            else:
                raise NotImplementedError(instruction.text)

    def _locate(self, instruction, where):
        """Return the memory space, and each lane's address in it, for an operand such as `[%rd1+8]`."""
        base, _, offset = where[1:-1].partition("+")
        addresses = self.read(base, ADDRESS) + int(offset or 0)
        for space in ("global", "const", *WINDOWS):
            if space in instruction.modifiers:
                return space, addresses.astype(np.int32).astype(ADDRESS) if space in WINDOWS else addresses
        for space, window in WINDOWS.items():
            if addresses[0] // WINDOW == window // WINDOW:
                return space, addresses - window
        return "global", addresses

    def _access(self, space, kind, addresses, dtype):
        if space == "param":
            return self.parameters.view(dtype), addresses // dtype.itemsize
        if space in self.scratch:
            owners = self.lanes // self.threads if space == "shared" else self.lanes
            return self.scratch[space].access(kind, owners, self.lanes, addresses, dtype)
        return self.memory.access(addresses, dtype, self.device)


def _bits_as(values, dtype):
    """Return the same bits as another type, cut or extended to its width.

    Signed values extend their sign, as a narrow load into a wide register does.
    """
    if dtype != PREDICATE and values.itemsize == dtype.itemsize:
        return values.view(dtype)
    bits = values.view(UNSIGNED[values.itemsize]) if values.dtype.kind == "f" else values
    return bits != 0 if dtype == PREDICATE else bits.astype(UNSIGNED[dtype.itemsize]).view(dtype)
