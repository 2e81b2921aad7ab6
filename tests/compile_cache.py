"""This module keeps the results of compiles on disk, for all test processes and later runs to share.

An entry's name is a hash of everything that its contents depend on, so no entry can be stale. The folder may
be deleted between runs. CuPy keeps the emulator's kernels there too.
"""

import hashlib
import inspect
import pickle
import tempfile
from contextlib import suppress
from functools import wraps
from pathlib import Path

FOLDER = Path(__file__).parent.parent / ".kernel_cache"


def on_disk(compile_, tools, key=lambda *arguments: arguments):
    """Return a version of `compile_` that looks on disk first.

    `tools` identifies the compiler's release, and `key` turns the arguments into strings that determine the
    result. The source of the module that defines `compile_` counts too, since it holds the options.
    """
    context = compile_.__name__, inspect.getsource(inspect.getmodule(compile_)), tools

    @wraps(compile_)
    def cached(*arguments):
        path = FOLDER / f"{hashlib.sha256(repr((context, key(*arguments))).encode()).hexdigest()}.pickle"
        if path.exists():
            return pickle.loads(path.read_bytes())
        result = compile_(*arguments)
        FOLDER.mkdir(exist_ok=True)
        # Another process must never see half a file.
        with tempfile.NamedTemporaryFile(dir=FOLDER, delete=False) as file:
            pickle.dump(result, file)
        with suppress(PermissionError):  # Windows refuses if another process has just opened its own copy.
            Path(file.name).replace(path)
        return result

    return cached
