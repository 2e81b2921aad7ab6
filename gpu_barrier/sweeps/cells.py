"""This module collects what one case of a sweep yields: its output fields, its warnings, or its error."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from gpu_barrier.core.errors import BackendError, InputError, collected_warnings
from gpu_barrier.core.result import Result
from gpu_barrier.engines.risks.keys import Wanted
from gpu_barrier.sweeps.columns import kept

Fields: TypeAlias = dict[str, Any]


@dataclass(eq=False)
class Cell:
    """A cell collects the output fields and the warnings of one case of a sweep."""

    asked: Sequence[str] = ()
    """The fields that the user asked for by name, which are kept besides the usual ones."""
    fields: Fields = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    risks: Wanted | None = None

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Record this case's error or warnings, so that a fault in one case stops no other.

        A failed GPU or a lack of memory still stops the whole sweep.
        """
        try:
            with collected_warnings() as messages:
                yield
        except (BackendError, MemoryError):
            raise
        except Exception as error:
            reason = (
                str(error) if isinstance(error, InputError) else f"{error!r}. This is a fault in gpu-barrier."
            )
            self.fields = {"status": "error", "message": reason}
        self.warnings += [message for message in messages if message not in self.warnings]

    def finish(self, work: Callable[..., Result], *arguments: Any) -> None:
        """Call `work` for the result, and store its fields with a status and a message."""
        result = None
        with self.attempt():
            result = work(*arguments)
        if result is not None:
            notes = self.warnings + ([f"Bias {result.bias:.2g}."] if result.bias else [])
            notes += ["An upper bound."] * bool(result.is_upper_bound)
            notes += [f"The risks were found by bumps, because {result.bump_reason}."] * bool(
                result.bump_reason
            )
            self.fields = kept(result, self.asked) | {
                "status": "warning" if self.warnings else "ok",
                "message": " ".join(notes) or None,
            }
