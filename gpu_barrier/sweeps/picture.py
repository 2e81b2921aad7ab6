"""This module gathers what the plot of a sweep needs: the keys that vary, and the values."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpu_barrier.cases.keys import KEYS
from gpu_barrier.contracts.parts.levels import Relative
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.files import picture_path
from gpu_barrier.sweeps.blocks import Block
from gpu_barrier.sweeps.sources import Source

MOST_ROWS = 250_000


class Picture:
    """A picture finds the keys that vary before the sweep starts, and collects the values as it runs.

    `axes` maps each of those keys to the index of each of its values along an axis of `values`.
    """

    def __init__(self, name: str | Path, source: Source) -> None:
        self.path = picture_path(name)
        if source.count > MOST_ROWS:
            raise InputError(
                f"plot takes up to {MOST_ROWS:,} rows, but the sweep has {source.count:,}. Leave plot out."
            )
        seen: dict[str, dict[str, None]] = {}
        for rows in source.blocks():
            for key, texts in Block(source, rows, ("status", "message")).texts.items():
                seen.setdefault(key, {}).update(dict.fromkeys(texts))
        varying = sorted((key for key in seen if len(seen[key]) > 1), key=lambda key: -len(seen[key]))
        if not 1 <= len(varying) <= 2:
            raise InputError(
                f"plot needs one or two keys that vary from row to row, but here {len(varying)} do: "
                f"{', '.join(varying) or 'none'}. Leave plot out."
            )
        self.axes = {
            key: {text: place for place, text in enumerate(_in_order(key, list(seen[key])))}
            for key in varying
        }
        self.values = np.full([*map(len, self.axes.values()), 1][:2], np.nan)
        is_probability = all(
            kind.lower() in ("hit", "passage") for kind in seen.get("kind", [source.common.get("kind", "")])
        )
        self.quantity = (
            "solution" if "solve" in {*seen, *source.common} else "probability" if is_probability else "value"
        )

    def add(self, block: Block) -> None:
        places = [[axis[text] for text in block.texts[key]] for key, axis in self.axes.items()]
        values = block.answers["solution" if self.quantity == "solution" else "value"]
        self.values[tuple([*places, [0] * block.size][:2])] = np.array(values, float)

    def save(self) -> None:
        from gpu_barrier.plots.canvas import save
        from gpu_barrier.plots.sweep import Axis, sweep_figure

        axes = [Axis(key, list(texts), *_coordinates(key, list(texts))) for key, texts in self.axes.items()]
        save(sweep_figure(self.quantity, axes, self.values), self.path)


def _numbers(key: str, texts: Sequence[str]) -> tuple[list[float], bool] | None:
    """Return the values as numbers, and whether they are relative levels, which are given in percent.

    Return None unless they are all plain numbers or all relative levels.
    """
    try:
        read = [KEYS[key].read(text) for text in texts]
    except InputError:
        return None
    if all(isinstance(value, Relative) for value in read):
        return [100 * value.fraction for value in read], True
    return (
        (read, False)
        if all(isinstance(value, int | float) and not isinstance(value, bool) for value in read)
        else None
    )


def _in_order(key: str, texts: list[str]) -> list[str]:
    numbers = _numbers(key, texts)
    return [text for _, text in sorted(zip(numbers[0], texts, strict=True))] if numbers else texts


def _coordinates(key: str, texts: list[str]) -> tuple[list[float] | list[str], str]:
    """Return where each value lies along the key's axis, and the axis's label."""
    numbers = _numbers(key, texts)
    return (numbers[0], f"{key} (% of initial)" if numbers[1] else key) if numbers else (texts, key)
