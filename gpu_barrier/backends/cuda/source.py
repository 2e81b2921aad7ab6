"""The text and the compiler options of each variant of each kernel. This needs no GPU and no CuPy."""

import re
from dataclasses import asdict, dataclass
from importlib.resources import files

from cpu_fallback.jobs import EXTREME_BLOCKS
from gpu_barrier.core.errors import BackendError

# CuPy's cache does not look into included files, so ours are joined into one text instead.
PARTS = {
    "draws": ("philox", "paths", "draws"),
    "first_hits": ("philox", "paths", "tally", "first_hits"),
    "pinned_hits": ("philox", "paths", "tally", "pinned_hits"),
    "sobol": ("philox", "paths", "sobol"),
    "observe": ("philox", "paths", "bridge", "observe"),
}

HEADER = "#include <curand_kernel.h>"


@dataclass(frozen=True)
class Variant:
    """A kernel and the constants that it is compiled for. The .cu files use them in capitals."""

    kernel: str
    precision: str = "float32"
    assets: int = 1
    correlated: bool = False
    lower: bool = False
    upper: bool = False
    cell_rows: int = 1
    bridge: bool = False
    joint: int = 0
    extremes: bool = False
    between_steps: bool = False
    at_hit: bool = False
    when_inside: bool = False
    lever: bool = False
    ends_at_hit: bool = False
    stops: bool = False
    antithetic: bool = False
    stored_draws: bool = False

    def source(self) -> str:
        constants = {name: value for name, value in asdict(self).items() if not isinstance(value, str)}
        constants["extreme_blocks"] = EXTREME_BLOCKS
        lines = [HEADER, f"typedef {'float' if self.precision == 'float32' else 'double'} real;"]
        lines += [
            f"[[maybe_unused]] constexpr auto {name.upper()} = {str(value).lower()};"
            for name, value in constants.items()
        ]
        for part in PARTS[self.kernel]:
            lines += [f'#line 1 "{part}.cu"', _read(part)]
        return "\n".join(lines)

    def parameters(self) -> dict[str, tuple[str, bool]]:
        """For each parameter of the kernel, in order: its numpy type, and whether it is a pointer."""
        types = {
            "u64": "uint64",
            "unsigned": "uint32",
            "Flags": "int32",
            "double": "float64",
            "Amounts": "float64",
        }
        types |= dict.fromkeys(("real", "Rows", "Column", "Bounds"), self.precision)
        signature = _read(self.kernel).split(f"void {self.kernel}(")[1].split(")")[0]
        declarations = re.findall(r"(?:const )?(\w+)(\*?) (?:__restrict__ )?(\w+)", signature)
        return {name: (types[kind], bool(star)) for kind, star, name in declarations}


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
