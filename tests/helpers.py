"""This module holds the helpers that many tests share."""

import contextlib
import io
import json
import shlex
import subprocess
import sys
import warnings
from dataclasses import dataclass

import gpu_barrier as gb
from cpu_fallback.backend import CpuBackend
from gpu_barrier.backends.choose import choose
from gpu_barrier.cli import main
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.engines.simulation.preparing.claims import prepared_claims
from gpu_barrier.engines.simulation.preparing.steps import on_steps
from gpu_barrier.engines.simulation.scheme import Scheme


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def run(arguments):
    """Run the command in this process, and return its status and output."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(shlex.split(arguments))
    return Run(status, out.getvalue(), err.getvalue())


def answer(arguments):
    return run(f"{arguments} --format json").json


def python(code, *arguments, **options):
    """Run code in a new interpreter, and return its standard output."""
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def to_host(array):
    return array.get() if hasattr(array, "get") else array


def backend_for(generator):
    backend = CpuBackend() if generator == "numpy" else choose("cuda" if generator == "cuda" else "cpu")
    assert backend.generator == generator
    return backend


def pricers(contract, model, backend, steps=5, **settings):
    """Return each of the contract's claims, prepared for the backend."""
    scheme = Scheme(steps=steps, **settings)
    return prepared_claims(on_steps(resolve(contract, model), model, scheme), model, scheme, backend)


def quietly(*arguments, **options):
    """Call `gb.evaluate` on extreme inputs, for which the library's own warnings are expected."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gb.BarrierWarning)
        return gb.evaluate(*arguments, **options)


def assert_within_error(result, right, errors=4.5):
    """Assert that a result is within its error of the right value. A correct one fails 1 time in 150,000."""
    assert abs(result.value - right) <= errors * result.error + (result.bias or 0), (
        f"{result} should be {right}"
    )
