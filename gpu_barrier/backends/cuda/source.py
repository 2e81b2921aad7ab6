"""This module assembles the text of each kernel and the compiler's options. It needs no GPU and no CuPy."""

import re
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np

from cpu_fallback.adjoints import Columns
from cpu_fallback.jobs import SPARE_BLOCKS
from cpu_fallback.programs import Job
from gpu_barrier.backends.cuda.printer import TYPES, printed, printed_adjoint
from gpu_barrier.core.errors import BackendError
from gpu_barrier.programs.adjoint.code import AdjointCode
from gpu_barrier.programs.code import Code

HEADER = "#include <curand_philox4x32_x.h>"

WARP = 32
THREADS = 128
WARPS_A_SLICE = 256
"""The number of warps whose partial sums one thread of add_partials adds up."""

FINE, LARGEST = 2**30, 2**50
"""The number of parts in a unit of a fixed-point sum of derivatives, and the most units in one of its
terms."""

MODERATE = 1e9
"""Reports between 1 / MODERATE and MODERATE can be squared in float32."""


@dataclass(frozen=True)
class Source:
    """A source names some .cu files, and the types and constants that they are compiled for.

    The files are joined into one text, because CuPy's cache does not notice changes in included files.
    """

    parts: tuple[str, ...]
    constants: tuple[tuple[str, int], ...]
    precision: str = "float32"
    summand: str = "float64"
    """The precision in which a warp adds up its reports."""
    code: Code | None = None
    adjoint: AdjointCode | None = None
    """The traced code of a path program or of its adjoint, which is printed just before walk.cu."""

    def text(self) -> str:
        lines = [HEADER, f"typedef {TYPES[self.precision]} real;", f"typedef {TYPES[self.summand]} summand;"]
        lines += [f"#define {name.upper()} {str(value).lower()}" for name, value in self.constants]
        for part in self.parts:
            if part == "walk" and self.code is not None:
                lines += ['#line 1 "traced.cu"', printed(self.code)]
            if part == "walk" and self.adjoint is not None:
                lines += ['#line 1 "traced.cu"', printed_adjoint(self.adjoint)]
            lines += [f'#line 1 "{part}.cu"', _read(part)]
        return "\n".join(lines)

    def parameters(self, kernel: str) -> dict[str, tuple[str, bool]]:
        """Return the numpy type of each of the kernel's parameters, in order, and whether it is a pointer.

        Structures other than rows of numbers are passed as bytes.
        """
        types = {"u64": "uint64", "unsigned": "uint32", "double": "float64"}
        types |= dict.fromkeys(("real", "Rows", "Column", "Bounds"), self.precision)
        (signature,) = re.findall(
            rf"__global__ void .*?\b{kernel}\(([^)]*)\)", "".join(map(_read, self.parts))
        )
        declarations = re.findall(r"(?:const )?(\w+)(\*?) (?:__restrict__ )?(\w+)", signature)
        return {name: (types.get(kind, "uint8"), bool(star)) for kind, star, name in declarations}

    @property
    def partial_bytes(self) -> int:
        """Return the size in bytes of the struct Partial in sums.cu."""
        return 16 if self.summand == "float32" else 32


def for_hits(
    kernel: str,
    precision: str = "float32",
    assets: int = 1,
    *,
    correlated: bool = False,
    lower: bool = False,
    upper: bool = False,
    cell_rows: int = 1,
) -> Source:
    """Return the source of a hand-written kernel: first_hits, pinned_hits or first_draws."""
    constants = {
        "assets": assets,
        "correlated": correlated,
        "lower": lower,
        "upper": upper,
        "cell_rows": cell_rows,
    }
    return Source(("philox", "correlate", "gaussian", "tally", kernel), tuple(constants.items()), precision)


def for_sobol(precision: str) -> Source:
    return Source(("philox", "sobol"), (("assets", 1),), precision)


def for_array_sums(antithetic: bool) -> Source:
    constants = {"assets": 1, "antithetic": antithetic, "warps_a_slice": WARPS_A_SLICE}
    return Source(("philox", "sums", "array_sums"), tuple(constants.items()))


def _walk_constants(job: Job, code: Code) -> dict[str, int]:
    return {
        "assets": code.assets,
        "draws": code.draws,
        "spare_draws": code.spare_draws,
        "spare_blocks": SPARE_BLOCKS,
        "antithetic": job.antithetic,
        "stored_draws": job.sobol is not None,
        "saved_bytes": saved_dtype(code).itemsize,
        "threads": THREADS,
    }


def for_program(job: Job, code: Code) -> Source:
    constants = _walk_constants(job, code) | {
        "dated_columns": job.widths[0],
        "final_columns": job.widths[1],
        "ends_between_fixings": any(
            node.operation == "read" and node.detail[0] == "path" for node in code.goes_on
        ),
        "warps_a_slice": WARPS_A_SLICE,
    }
    summand = job.precision if 1 / MODERATE < job.size < MODERATE else "float64"
    parts = "philox", "correlate", "sums", "copies", "reports", "walk", "program"
    return Source(parts, tuple(constants.items()), job.precision, summand, code)


def for_adjoint(job: Job, code: AdjointCode, columns: Columns) -> Source:
    constants = _walk_constants(job, code.forward) | {
        "slot_bytes": slot_bytes(code.forward),
        "fine": FINE,
        "largest": LARGEST,
    }
    constants |= zip(("fixed_sums", "step_sums", "date_sums"), columns.widths, strict=True)
    parts = "philox", "correlate", "copies", "derivative_sums", "walk", "adjoint"
    return Source(parts, tuple(constants.items()), job.precision, adjoint=code)


def slot_bytes(code: Code) -> int:
    """Return the size in bytes of the struct Slot in adjoint.cu."""
    draws = (code.draws + code.spare_draws) * code.assets + 1
    size = saved_dtype(code).itemsize + draws * np.dtype(code.precision).itemsize
    return size + -size % _alignment(code)


def _alignment(code: Code) -> int:
    return min(max(code.path.dtype.itemsize, code.own.dtype.itemsize), 16)


def saved_dtype(code: Code) -> np.dtype[Any]:
    """Return the dtype of the struct Saved in walk.cu: the path's and the rule's states, each aligned."""
    path, own = code.path.dtype, code.own.dtype
    offset = path.itemsize + -path.itemsize % min(own.itemsize, 16)
    size = offset + own.itemsize + -(offset + own.itemsize) % _alignment(code)
    return np.dtype(
        {"names": ["path", "own"], "formats": [path, own], "offsets": [0, offset], "itemsize": size}
    )


def compiler_options() -> tuple[str, ...]:
    from cuda.pathfinder import find_nvidia_header_directory

    headers = find_nvidia_header_directory("curand")
    if headers is None:
        raise BackendError(
            "cuRAND's headers were not found. Install the cuda12 or cuda13 extra, which brings them, "
            "or set CUDA_PATH to a CUDA toolkit."
        )
    # The approximate square root is within two units in the last place, and saves a quarter of the work.
    return "--std=c++17", "--prec-sqrt=false", f"-I{headers}"


def _read(part: str) -> str:
    return files(__package__).joinpath(f"{part}.cu").read_text(encoding="utf-8")
