"""This module gathers what the plot of a sweep needs: the keys that vary, and the values."""

import math
from collections.abc import Mapping, Sequence, Sized
from pathlib import Path

import numpy as np

from gpu_barrier.cases.keys import KEYS
from gpu_barrier.contracts.parts.levels import Relative
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.core.files import picture_path
from gpu_barrier.sweeps.blocks import Block
from gpu_barrier.sweeps.columns import scalar_type
from gpu_barrier.sweeps.sources import Source

MOST_ROWS = 250_000

MOST_POINTS = 4_000_000
"""The most combinations of the varying keys' values. A book may have far more of them than it has rows."""

MOST_PANELS = 12
"""The most values that a third key may take, since each has a panel of its own."""


class Picture:
    """A picture finds the keys that vary before the sweep starts, and collects the values as it runs.

    `axes` maps each of those keys to the index of each of its values along an axis of `values`.
    """

    def __init__(self, name: str | Path, source: Source, asked: Sequence[str]) -> None:
        self.path = picture_path(name)
        if source.count > MOST_ROWS:
            raise InputError(
                f"plot takes up to {MOST_ROWS:,} rows, but the sweep has {source.count:,}. Leave plot out."
            )
        seen: dict[str, dict[str, None]] = {}
        for rows in source.blocks():
            for key, texts in Block(source, rows, ("status", "message")).texts.items():
                seen.setdefault(key, {}).update(dict.fromkeys(texts))
        self.axes = {
            key: {text: place for place, text in enumerate(_in_order(key, list(seen[key])))}
            for key in _varying_keys(seen)
        }
        self.values = np.full([*map(len, self.axes.values())], np.nan)
        self.column = asked[0] if asked else "solution" if "solve" in {*seen, *source.common} else "value"
        if scalar_type(self.column, source) not in (float, int):
            raise InputError(
                f"plot draws the first of columns, but {self.column} is not a single number. Put another "
                "field first, such as value."
            )
        kinds = seen.get("kind", [source.common.get("kind", "")])
        is_probability = self.column == "value" and all(kind.lower() in ("hit", "passage") for kind in kinds)
        self.quantity = "probability" if is_probability else self.column

    def add(self, block: Block) -> None:
        places = tuple([axis[text] for text in block.texts[key]] for key, axis in self.axes.items())
        self.values[places] = np.array(block.answers[self.column], float)

    def save(self) -> None:
        from gpu_barrier.plots.canvas import save
        from gpu_barrier.plots.sweep import Axis, sweep_figure

        if np.isnan(self.values).all():
            warn(f"No row has a {self.column}, so the plot is empty.")
        axes = [Axis(key, list(texts), *_coordinates(key, list(texts))) for key, texts in self.axes.items()]
        save(sweep_figure(self.quantity, axes, self.values), self.path)


def _varying_keys(seen: Mapping[str, Sized]) -> list[str]:
    """Return the keys that take several values, from the one with the most to the one with the fewest."""
    varying = sorted((key for key in seen if len(seen[key]) > 1), key=lambda key: -len(seen[key]))
    if not 1 <= len(varying) <= 3:
        raise InputError(
            f"plot needs one, two or three keys that vary from row to row, but here {len(varying)} do: "
            f"{', '.join(varying) or 'none'}. Leave plot out."
        )
    if len(varying) == 3 and len(seen[varying[2]]) > MOST_PANELS:
        raise InputError(
            f"plot draws a panel for each value of a third key, up to {MOST_PANELS}, but {varying[2]} has "
            f"{len(seen[varying[2]]):,}. Give it fewer values, or leave plot out."
        )
    if math.prod(len(seen[key]) for key in varying) > MOST_POINTS:
        raise InputError(
            f"plot needs the values of {' and '.join(varying)} to form a grid, but these rows are scattered. "
            "Leave plot out."
        )
    return varying


def _numbers(key: str, texts: Sequence[str]) -> list[float] | None:
    """Return the values as numbers, or None unless they are all plain numbers or all relative levels."""
    try:
        read = [KEYS[key].read(text) for text in texts]
    except InputError:
        return None
    if all(isinstance(value, Relative) for value in read):
        return [value.fraction for value in read]
    are_plain = all(isinstance(value, int | float) and not isinstance(value, bool) for value in read)
    return read if are_plain else None


def _in_order(key: str, texts: list[str]) -> list[str]:
    numbers = _numbers(key, texts)
    return [text for _, text in sorted(zip(numbers, texts, strict=True))] if numbers else texts


def _coordinates(key: str, texts: list[str]) -> tuple[list[float] | list[str], str, bool]:
    """Return where each value lies along the key's axis, the axis's label, and whether it is in percent."""
    if not (numbers := _numbers(key, texts)):
        return texts, key, False
    in_percent = all(text.rstrip().endswith("%") for text in texts)
    return numbers, f"{key} (of initial)" if in_percent and KEYS[key].is_level else key, in_percent
