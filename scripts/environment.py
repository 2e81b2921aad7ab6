"""This module makes this checkout's virtual environments and keeps them up to date. It needs only Python."""

import hashlib
import os
import runpy
import subprocess
import sys
import venv
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def cuda_extra() -> "str | None":
    """Return the name of the package's extra that suits this machine's NVIDIA driver, if there is one."""
    return runpy.run_path(str(ROOT / "gpu_barrier/backends/cuda/driver.py"))["suitable_extra"]()


def check_python() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(
            f"gpu-barrier needs Python 3.11 or later, and this is {sys.version.split()[0]}. Run: python3.11 "
            f"{sys.argv[0]}"
        )


def project(extras: Sequence["str | None"]) -> list[str]:
    """Return pip's arguments to install this checkout in place, with the given extras."""
    return ["--editable", f"{ROOT}[{','.join(filter(None, extras))}]"]


def prepare(name: str, requirements: Sequence[str]) -> str:
    """Return the interpreter of the environment `name`, which is rebuilt if its requirements have changed."""
    folder = ROOT / name
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted = repr((sys.version, requirements)).encode()
    if "--editable" in requirements:
        wanted += (ROOT / "pyproject.toml").read_bytes()
    stamp, digest = folder / "installed", hashlib.sha256(wanted).hexdigest()
    if python.exists() and stamp.exists() and stamp.read_text() == digest:
        return str(python)

    print(f"Setting up {folder}. This takes a minute or two, once.", file=sys.stderr)
    try:
        venv.create(folder, clear=True, with_pip=True, symlinks=os.name != "nt")
        subprocess.run(
            [python, "-m", "pip", "install", "--quiet", *requirements], check=True, stdout=sys.stderr
        )
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(
            f"Could not set up {folder}: {error}\nIt needs a network, and on Debian the python3-venv package."
        )
    stamp.write_text(digest)
    return str(python)


def testing() -> str:
    """Return the interpreter of the environment for the tests and the linters.

    On Linux it includes CUDA even without a GPU, since NVIDIA has the wheels that the emulator needs there.
    """
    cuda = cuda_extra() or ("cuda13" if sys.platform == "linux" else None)
    # The emulator replaces CuPy's internals, so CuPy is pinned to the release that it expects.
    pins = [f"cupy-{cuda}x==14.2.0"] if cuda else []
    return prepare(
        ".venv-test", [*project(["fast", "tables", "calendars", "cluster", "test", "lint", cuda]), *pins]
    )
