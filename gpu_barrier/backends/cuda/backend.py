"""The backend contract on a GPU."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import cupy
import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import GROUP, Observed, Pins, Steps, Watch
from gpu_barrier.backends.cuda import tables
from gpu_barrier.backends.cuda.kernels import launch
from gpu_barrier.backends.cuda.source import Variant
from gpu_barrier.core.errors import BackendError

Answer = TypeVar("Answer")

LAUNCH_DRAWS = 2**31
"""Plain float32 draws in a launch. At some 25 instructions each, that is about 100 ms on a GPU that
runs 5e11 a second, a small one: the desktop lives, the watchdog stays quiet and Ctrl-C works."""

PIECE = 1024

LAUNCH_PATHS = 2**26

BATCH_RECORDS = 2**22
"""The most positions that one batch records. A payoff holds a few float64 copies of them."""

# cupyx.scipy.special has these too, but importing it takes a second.
_NORMAL_CDF = cupy.ElementwiseKernel("float64 x", "float64 y", "y = normcdf(x)", "normal_cdf")
_NORMAL_QUANTILE = cupy.ElementwiseKernel("float64 x", "float64 y", "y = normcdfinv(x)", "normal_quantile")


class CudaBackend:
    """Runs the kernels on one device. `connect` makes one, after checking that it works."""

    name = generator = "cuda"
    xp: ModuleType = cupy

    def __init__(self, device: int = 0) -> None:
        self.device = cupy.cuda.Device(device)
        self._uploads: WeakKeyDictionary[Steps | Pins | Watch, list[tables.Layout]] = WeakKeyDictionary()

    def batch_size(self, job: Steps | Pins | Watch) -> int:
        # This follows from the job alone, never from a timing, so that sums always run in the same order.
        steps = job if isinstance(job, Steps) else job.steps
        cost = len(steps) * steps.assets * (1 + steps.assets // 16)
        cost *= 32 if steps.deviation.dtype == np.float64 else 1
        cost *= 1 if isinstance(job, Steps) else 4
        most = min(LAUNCH_PATHS, LAUNCH_DRAWS // cost)
        if isinstance(job, Watch):
            most = min(
                most, BATCH_RECORDS // ((len(steps) if job.sobol else len(job.fixings)) * steps.assets)
            )
        return 1 << max(most, 32).bit_length() - 1

    def map(self, work: Callable[[range], Answer], batches: Iterable[range]) -> Iterator[Answer]:
        for batch in batches:
            with self.working():
                answer = work(batch)
            yield answer

    def first_hits(self, steps: Steps, seed: int, paths: range) -> Array:
        with self.working():
            ((variant, inputs),) = self._uploaded(steps, lambda: [tables.for_first_hits(steps)])
            hits = cupy.zeros(inputs["groups"] * GROUP, np.uint64)
            launch(variant, seed, paths, **inputs, hits=hits)
            return hits.get()[: len(steps)].astype(np.int64)

    def pinned_hits(self, pins: Pins, seed: int, paths: range) -> Array:
        rows = []
        with self.working():
            for variant, inputs in self._uploaded(pins, lambda: tables.for_pinned_hits(pins)):
                last_hits = cupy.zeros(inputs["ends"].shape, np.uint64)
                launch(variant, seed, paths, **inputs, last_hits=last_hits)
                rows.append(last_hits.get().astype(np.int64))
        return np.concatenate(rows)[:, ::-1].cumsum(axis=1)[:, ::-1]

    def observe(self, watch: Watch, seed: int, paths: range) -> Observed:
        with self.working():
            (variant, inputs), *quasi = self._uploaded(watch, lambda: _layouts(watch))
            stored = None
            for maker, points in quasi:
                stored = cupy.zeros(
                    (inputs["groups"] * GROUP * variant.assets, len(paths)), variant.precision
                )
                launch(maker, seed, paths, **points, stored=stored)
            shape = len(watch.fixings), variant.assets, len(paths)
            seen = Observed(
                position=cupy.empty(shape, variant.precision),
                survival=cupy.empty(shape[::2], variant.precision),
                low=cupy.empty(shape, variant.precision) if variant.extremes else None,
                high=cupy.empty(shape, variant.precision) if variant.extremes else None,
                at_hit=cupy.empty(len(paths)) if variant.at_hit else None,
                when_inside=cupy.empty(len(paths)) if variant.when_inside else None,
                factor=cupy.empty(len(paths), variant.precision) if variant.lever else None,
                least=cupy.empty(shape[::2], variant.precision) if variant.lever else None,
                most=cupy.empty(shape[::2], variant.precision) if variant.lever else None,
            )
            launch(
                variant,
                seed,
                paths,
                **inputs,
                stored=stored,
                **{f"seen_{name}": out for name, out in vars(seen).items()},
            )
            return seen

    def draws(self, seed: int, paths: range, precision: str) -> tuple[Array, Array]:
        """Each path's first four words and first four normals."""
        with self.working():
            words, normals = cupy.empty((4, len(paths)), np.uint32), cupy.empty((4, len(paths)), precision)
            launch(Variant("draws", precision), seed, paths, seen_words=words, seen_normals=normals)
            return words.get(), normals.get()

    def sums(self, tables: Iterable[Any]) -> list[Array]:
        sums = []
        for values in tables:
            # CuPy gives each sum one block of threads, so a long row is first summed in many pieces.
            pieces = values.reshape(len(values), -1, math.gcd(values.shape[1], PIECE))
            sums.append(cupy.stack([pieces.sum(axis=2), (pieces * pieces).sum(axis=2)]).sum(axis=2))
        together = (cupy.concatenate(sums, axis=1) if len(sums) > 1 else sums[0]).get()
        return np.split(together, np.cumsum([each.shape[1] for each in sums])[:-1], axis=1)

    def normal_cdf(self, values: Any) -> Any:
        return _NORMAL_CDF(values)

    def normal_quantile(self, chances: Any) -> Any:
        return _NORMAL_QUANTILE(chances)

    def to_device(self, array: Array) -> Any:
        return _upload(array)

    @contextmanager
    def working(self) -> Iterator[None]:
        """Selects the device, and turns CUDA's failures into messages with a cure."""
        try:
            with self.device:
                yield
        except cupy.cuda.memory.OutOfMemoryError as error:
            raise out_of_memory(error) from error
        except cupy.cuda.compiler.CompileException as error:
            raise BackendError(
                "The kernels did not compile. Install the cuda12 or cuda13 extra in a fresh environment, so "
                "that the compiler and the headers match; GPUs older than Turing need cuda12. "
                f"The compiler said: {str(error).strip()[:600]}"
            ) from error
        except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
            if "out of memory" in str(error):
                raise out_of_memory(error) from error
            raise BackendError(
                f"CUDA failed ({error}). Check the GPU with nvidia-smi and update its driver, or use "
                "backend cpu."
            ) from error

    def _uploaded(
        self, job: Steps | Pins | Watch, lay_out: Callable[[], list[tables.Layout]]
    ) -> list[tables.Layout]:
        """A job's tables on the device. They go there once, and stay for as long as the job lives."""
        if job not in self._uploads:
            self._uploads[job] = [
                (variant, {name: _upload(value) for name, value in inputs.items()})
                for variant, inputs in lay_out()
            ]
        return self._uploads[job]


def out_of_memory(error: Exception) -> BackendError:
    return BackendError(
        f"The GPU is out of memory ({error}). Close other programs that use it (nvidia-smi lists them), "
        "or use backend cpu."
    )


def _layouts(watch: Watch) -> list[tables.Layout]:
    quasi = [tables.for_sobol(watch.sobol, watch.steps.assets)] if watch.sobol else []
    return [tables.for_observe(watch), *quasi]


def _upload(value: Any) -> Any:
    return cupy.asarray(np.ascontiguousarray(value)) if isinstance(value, np.ndarray) else value
