"""This module builds the command tree, and is the one place where exceptions become exit statuses."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from gpu_barrier.cases.kinds import KINDS
from gpu_barrier.cli.case import case_command, run_command
from gpu_barrier.cli.doctor import doctor
from gpu_barrier.cli.fit import fit_command
from gpu_barrier.cli.study import study
from gpu_barrier.cli.sweep import sweep_command
from gpu_barrier.core.errors import BackendError, BarrierWarning, InputError


class OrderedGroup(click.Group):
    """This group lists its commands in the order in which they were added, not alphabetically."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=OrderedGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="gpu-barrier")
def app() -> None:
    """Price barrier options and autocallable notes, and find how likely a barrier is to be hit, and when.

    \b
    Try:  gpu-barrier hit --spot 100 --vol 31% --lower 90 --maturity 1M --dates 21
    """


@click.group(cls=OrderedGroup)
def price() -> None:
    """Compute the present value of a contract."""


for kind in KINDS.values():
    (price if kind.is_price else app).add_command(case_command(kind))
for command in (price, fit_command(), run_command(), sweep_command(), study, doctor):
    app.add_command(command)


def run(arguments: Sequence[str] | None) -> int:
    """Run a command, print any failure as a message, and return the exit status."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", BarrierWarning)
        warnings.showwarning = _WarnOnce()
        try:
            return app.main(arguments, "gpu-barrier", standalone_mode=False) or 0
        except click.ClickException as error:
            error.show()
            return error.exit_code
        except InputError as error:
            return _fail(str(error), 2)
        except (click.Abort, KeyboardInterrupt):
            return _fail("Interrupted.")
        except BackendError as error:
            return _fail(str(error))
        except MemoryError:
            return _fail("Out of memory. Close other programs, or ask for fewer dates or nodes.")
        except OSError as error:
            return _fail(f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}.")
        except Exception as error:
            if os.environ.get("GPU_BARRIER_DEBUG"):
                raise
            return _fail(f"{error!r}. This is a fault in gpu-barrier; set GPU_BARRIER_DEBUG=1 to see where.")


class _WarnOnce:
    """This replacement for `warnings.showwarning` prints each distinct message once, with no source line."""

    def __init__(self) -> None:
        self.shown: set[str] = set()

    def __call__(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in self.shown:
            self.shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)


def _fail(message: str, status: int = 1) -> int:
    click.echo(f"Error: {message}", err=True)
    return status
