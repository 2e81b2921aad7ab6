"""This module models global, shared and local memory, with checks that hardware does not make.

Every thread sees the same global memory. Shared memory belongs to one block of threads, and local memory to
one thread.
"""

import mmap
from dataclasses import dataclass

import numpy as np

POISON = 0xCD
"""The byte that fills each new allocation, so that no kernel can rely on finding zeros there."""
ALIGNMENT = 512
NO_RESERVE = 0x4000
"""Linux's flag MAP_NORESERVE, with which a mapping takes memory only as it is used."""


class FaultError(Exception):
    """The kernel did something whose result on a GPU is undefined."""


@dataclass(frozen=True)
class Allocation:
    size: int
    device: int | None
    """The device that owns the memory, or None for host memory and constants, which any device may read."""


class GlobalMemory:
    """Global memory is one large arena. Its addresses are real, so that CuPy can copy to and from it."""

    def __init__(self, size=2**33):
        self.bytes = np.frombuffer(mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | NO_RESERVE), np.uint8)
        self.base = self.bytes.ctypes.data
        self.allocations = {}
        self._top = ALIGNMENT
        self._bounds = {}

    def allocate(self, size, device):
        # Nothing is reused, and a gap follows each allocation, so stale and stray pointers land on nothing.
        start, self._top = self._top, self._top + (size // ALIGNMENT + 2) * ALIGNMENT
        self.bytes[start : start + size] = POISON
        self.allocations[self.base + start] = Allocation(size, device)
        self._bounds = {}
        return self.base + start

    def free(self, address):
        self.allocations.pop(address, None)
        self._bounds = {}

    def access(self, addresses, dtype, device):
        """Check an access, and return a view of the arena as `dtype` with the addresses' indices in it."""
        starts, ends = self._bounds_for(device)
        if (addresses + dtype.itemsize > ends[starts.searchsorted(addresses, "right") - 1]).any():
            raise FaultError("global access out of bounds")
        return self.bytes.view(dtype), (addresses - self.base) // dtype.itemsize

    def _bounds_for(self, device):
        """Return the starts and the ends of the allocations that a device may use, in order of address."""
        bounds = self._bounds  # The garbage collector may free memory, and so replace this, at any moment.
        if device not in bounds:
            live = [
                (start, start + each.size)
                for start, each in list(self.allocations.items())
                if each.device in (device, None)
            ]
            bounds[device] = np.array([(0, 0), *live]).T.copy()
        return bounds[device]


class Scratch:
    """Scratch memory has one copy for each owner: a block if it is shared, and a thread if it is local.

    `sizes` gives the bytes in each of the kernel's arrays. A gap follows each array, to catch overruns.
    """

    NOBODY, SEVERAL, ATOMICS = -1, -2, -3
    """The marks that `reader` and `writer` hold for a byte that no single thread has claimed."""

    def __init__(self, space, sizes, owners):
        self.space, self.offsets, size = space, {}, 0
        for symbol, length in sizes.items():
            self.offsets[symbol], size = size, size + -(-length // 16) * 16 + 16
        self.valid = np.zeros(size + 1, bool)
        for symbol, length in sizes.items():
            self.valid[self.offsets[symbol] : self.offsets[symbol] + length] = True
        self.bytes = np.zeros((owners, size), np.uint8)
        self.written = np.zeros((owners, size), bool)
        # These hold the thread that has written, and that has read, each byte since the last barrier.
        self.writer, self.reader = np.full((2, owners, size), self.NOBODY, np.int32)

    def access(self, kind, owners, threads, addresses, dtype):
        """Check an access, and return a view of the memory as `dtype` with the addresses' indices in it.

        `kind` is "ld" for a load, "st" for a store, or "atom" for an atomic update.
        """
        cells = np.clip(addresses[:, None] + np.arange(dtype.itemsize), -1, len(self.valid) - 1)
        if not self.valid[cells].all():
            raise FaultError(f"{self.space} access out of bounds")
        cells = owners[:, None], cells
        if kind != "st" and not self.written[cells].all():
            raise FaultError(f"uninitialised {self.space} read")
        self.written[cells] = True
        if self.space == "shared":
            self._check_race(kind, cells, threads[:, None])
        return self.bytes.reshape(-1).view(dtype), (
            owners * self.bytes.shape[1] + addresses
        ) // dtype.itemsize

    def barrier(self):
        self.writer[:] = self.reader[:] = self.NOBODY

    def _check_race(self, kind, cells, threads):
        """Raise if two threads use one byte between barriers, unless both only read or both are atomic."""
        writer, reader = self.writer[cells], self.reader[cells]
        clash = (writer != self.NOBODY) & (writer != threads) & ~((writer == self.ATOMICS) & (kind == "atom"))
        if kind == "ld":
            self.reader[cells] = np.where(
                (reader == self.NOBODY) | (reader == threads), threads, self.SEVERAL
            )
        else:
            clash |= (reader != self.NOBODY) & (reader != threads)
            self.writer[cells] = self.ATOMICS if kind == "atom" else threads
            clash |= (kind == "st") & (self.writer[cells] != threads)
        if clash.any():
            raise FaultError("shared memory race: a barrier is missing")
