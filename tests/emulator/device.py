"""This module makes real CuPy run with no GPU, by replacing its wrappers of the CUDA runtime and driver.

CuPy's Cython modules call those wrappers through the export table of each module, and take their
pointers from it when they are imported. So the stand-ins must go in before `import cupy`, and stay for
the life of the process.
"""

import ctypes
import itertools
import os
import re
import sys
import threading
from collections import Counter

import numpy as np

from tests.emulator import ptx
from tests.emulator.machine import Launch
from tests.emulator.memory import FaultError, GlobalMemory

DEVICES = 2
ATTRIBUTES = {1: 1024, 10: 32, 16: 2, 75: 8, 76: 9}
"""The properties of a device, keyed by their numbers in CUDA's `cudaDeviceAttr`.

In order, they are the most threads in a block, the threads in a warp, the count of multiprocessors, and the
two parts of the compute capability, 8.9.
"""
C_TYPES = {
    "int": ctypes.c_int,
    "unsigned int": ctypes.c_uint,
    "intptr_t": ctypes.c_ssize_t,
    "size_t": ctypes.c_size_t,
    "PyObject *": ctypes.py_object,
}


class Emulator:
    """An emulator stands in for two GPUs, and records what CuPy asks of them.

    Tests read `calls`, `launches`, `threads` and `contexts`. They may set `free_bytes`, `full_devices` and
    `runs_kernels`. CuPy keeps the kernels that it compiles in `cache_folder`.
    """

    def __init__(self, cache_folder):
        if "cupy" in sys.modules:
            raise RuntimeError("The emulator must be installed before CuPy is imported.")
        os.environ.update(CUPY_COMPILE_WITH_PTX="1", CUPY_ACCELERATORS="", CUPY_CACHE_DIR=str(cache_folder))
        self.memory = GlobalMemory()
        self.free_bytes = 2**31
        """The free memory that each device reports. Any one allocation that is larger fails."""
        self.calls = Counter()
        """The count of calls to each function of the runtime and the driver, by name."""
        self.launches = []
        """The kernel's name and the device's number, for each launch."""
        self.threads = []
        """The count of threads in each launch."""
        self.contexts = set()
        """The devices that have been selected. On hardware, selecting a device creates a context on it."""
        self.full_devices = set()
        """The devices on which every allocation fails."""
        self.runs_kernels = True
        """Whether launches are run. If false they are only recorded, which is quick at any size."""
        self._thread = threading.local()
        self._one_at_a_time = threading.RLock()
        self._handles, self._numbers = {}, itertools.count(16)
        self._faults, self._kept = [], []
        self._replace_wrappers()
        self._wrap_cupy()

    @property
    def device(self):
        return getattr(self._thread, "device", 0)

    def check(self):
        """Raise the first fault since the last check. A launch is called from C, so it cannot raise."""
        if self._faults:
            fault, self._faults = self._faults[0], []
            raise fault

    def _replace_wrappers(self):
        from cupy_backends.cuda.api import driver, runtime

        def nothing(*_):
            return None

        def zero(*_):
            return 0

        def handle(*_):
            return self._handle(None)

        def copy(target, source, size, *_):
            ctypes.memmove(target, source, size)

        def fill(target, value, size, *_):
            ctypes.memset(target, value, size)

        stand_ins = {
            "driverGetVersion": lambda: 13000,
            "getDeviceCount": lambda: DEVICES,
            "getDevice": lambda: self.device,
            "setDevice": self._select,
            "getDeviceProperties": lambda device: {"name": b"Emulated GPU"},
            "deviceGetAttribute": lambda attribute, device: ATTRIBUTES.get(attribute, 0),
            "malloc": lambda size: self._allocate(size, self.device),
            "hostAlloc": lambda size, flags: self._allocate(size, None),
            "memGetInfo": lambda: (self.free_bytes, self.free_bytes),
        }
        for names, stand_in in {
            "free freeHost": self.memory.free,
            "memcpy memcpyAsync": copy,
            "memset memsetAsync": fill,
            "streamCreate streamCreateWithFlags streamCreateWithPriority eventCreateWithFlags": handle,
            "streamIsCapturing eventQuery pointerGetMemoryType": zero,
            "_ensure_context deviceSynchronize streamSynchronize streamDestroy": nothing,
            "eventDestroy eventRecord eventSynchronize": nothing,
        }.items():
            stand_ins |= dict.fromkeys(names.split(), stand_in)
        for name, stand_in in stand_ins.items():
            self._replace(runtime, name, stand_in)
        self._replace(driver, "moduleLoadData", lambda image: self._handle(ptx.parse(image.decode())))
        self._replace(
            driver, "moduleGetFunction", lambda module, name: self._handle(self._handles[module][name])
        )
        self._replace(driver, "moduleUnload", nothing)
        self._replace(driver, "ctxGetCurrent", lambda: int(hasattr(self._thread, "device")))
        self._replace(driver, "launchKernel", self._launch)

    def _replace(self, module, name, stand_in):
        """Replace one function of a Cython module, for callers in both C and Python.

        The module exports each C function in a capsule, whose name is the function's C signature.
        """
        capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
            ("PyCapsule_GetName", ctypes.pythonapi)
        )
        new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)(
            ("PyCapsule_New", ctypes.pythonapi)
        )

        def counted(*arguments):
            self.calls[name] += 1
            return stand_in(*arguments)

        signature = capsule_name(module.__pyx_capi__[name])
        result, parameters = re.fullmatch(r"(.*?) ?\((.*)\)", signature.decode()).groups()
        kinds = [
            C_TYPES[kind] for kind in parameters.split(", ") if kind != "void" and "skip_dispatch" not in kind
        ]
        callback = ctypes.PYFUNCTYPE(C_TYPES[result], *kinds)(counted)
        self._kept += [signature, callback]
        module.__pyx_capi__[name] = new_capsule(ctypes.cast(callback, ctypes.c_void_p), signature, None)
        setattr(module, name, counted)

    def _wrap_cupy(self):
        """Turn off CuPy's memory pool, and make its raw kernels check their arguments."""
        import cupy

        emulator = self

        def allocate(size):  # Each array gets an allocation of its own, so that its bounds are exact.
            if size > self.free_bytes or self.device in self.full_devices:
                raise cupy.cuda.memory.OutOfMemoryError(size, 0)
            return cupy.cuda.MemoryPointer(cupy.cuda.Memory(size), 0)

        class CheckedKernel(cupy.RawKernel):
            def __call__(self, grid, block, arguments):
                # The driver gets a bare array of pointers, so the arguments can be counted only here.
                wanted = list(emulator._handles[self.kernel.ptr].parameters.values())
                sizes = [
                    8 if isinstance(each, cupy.ndarray) else np.asarray(each).nbytes for each in arguments
                ]
                if sizes != wanted:
                    raise FaultError(f"{self.name} takes arguments of sizes {wanted}, not {sizes}")
                super().__call__(grid, block, arguments)
                emulator.check()

        cupy.cuda.set_allocator(allocate)
        cupy.RawKernel = CheckedKernel

    def _select(self, device):
        self._thread.device = device
        self.contexts.add(device)

    def _allocate(self, size, device):
        with self._one_at_a_time:
            return self.memory.allocate(size, device)

    def _handle(self, thing):
        """Return a new number that CuPy can hold in place of a pointer to a module, kernel or stream."""
        self._handles[number := next(self._numbers)] = thing
        return number

    def _launch(self, function, *configuration):
        *shape, shared_bytes, _stream, pointers, _extra = configuration
        kernel, pointers = self._handles[function], ctypes.cast(pointers, ctypes.POINTER(ctypes.c_void_p))
        self.launches.append((kernel.name, self.device))
        self.threads.append(int(np.prod(shape)))
        if not self.runs_kernels:
            return
        try:
            grid, threads = shape[:2], shape[3]
            if np.prod(shape) != np.prod(grid) * threads or threads > ATTRIBUTES[1] or shared_bytes:
                raise NotImplementedError(
                    f"a launch of shape {shape} with {shared_bytes} dynamic shared bytes"
                )
            arguments = [
                ctypes.string_at(pointers[place], size)
                for place, size in enumerate(kernel.parameters.values())
            ]
            with self._one_at_a_time:
                Launch(kernel, grid, threads, arguments, self.memory, self.device).run()
        except Exception as fault:
            self._faults.append(fault)
