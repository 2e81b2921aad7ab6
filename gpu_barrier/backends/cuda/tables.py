"""Lays a job out as its kernel reads it: which variant to run, and tables padded to whole groups."""

from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import CELL_ROWS, FAR, GROUP, Pins, Sobol, Steps, Watch
from gpu_barrier.backends.cuda.source import Variant

Layout: TypeAlias = tuple[Variant, dict[str, Any]]


def for_first_hits(steps: Steps) -> Layout:
    variant = Variant(
        "first_hits",
        steps.deviation.dtype.name,
        steps.assets,
        correlated=steps.factor is not None,
        lower=steps.lower is not None,
        upper=steps.upper is not None,
    )
    return variant, {
        "groups": -(-len(steps) // GROUP),
        "deviation": _padded(steps.deviation, 0),
        "lower": _padded(steps.lower, -FAR),
        "upper": _padded(steps.upper, FAR),
        "factor": steps.factor,
    }


def for_pinned_hits(pins: Pins) -> list[Layout]:
    variant, walk = for_first_hits(pins.steps)
    layouts = []
    for first in range(0, len(pins.bounds), CELL_ROWS):
        bounds, ends = pins.bounds[first : first + CELL_ROWS], pins.ends[first : first + CELL_ROWS]
        tables = {
            "groups": walk["groups"],
            "deviation": walk["deviation"],
            "leverage": _padded(pins.leverage, 0),
            "bounds": _padded(bounds.T, -np.inf),
            "ends": ends,
            "ends_per_row": ends.shape[1],
        }
        layouts.append((replace(variant, kernel="pinned_hits", cell_rows=len(bounds)), tables))
    return layouts


def for_observe(watch: Watch) -> Layout:
    variant, tables = for_first_hits(watch.steps)
    bridge, extremes, lever = watch.bridge, watch.extremes, watch.lever
    variant = replace(
        variant,
        kernel="observe",
        bridge=bridge is not None,
        joint=int(bridge.joint) if bridge else 0,
        extremes=extremes is not None,
        between_steps=extremes is not None and extremes.between_steps,
        at_hit=watch.at_hit is not None,
        when_inside=watch.when_inside is not None,
        lever=lever is not None,
        ends_at_hit=watch.ends_at_hit,
        stops=watch.stops is not None,
        antithetic=watch.antithetic,
        stored_draws=watch.sobol is not None,
    )
    is_fixing = np.zeros(len(watch.steps), np.int32)
    is_fixing[watch.fixings] = 1
    return variant, tables | {
        "is_fixing": _padded(is_fixing, 0),
        "lower_start": bridge and _padded(bridge.lower_start, -FAR),
        "upper_start": bridge and _padded(bridge.upper_start, FAR),
        "sharpness": bridge and _padded(bridge.sharpness, 1),
        "images": bridge.images if bridge else 0,
        "to_low": extremes and _padded(extremes.to_low, "edge"),
        "to_high": extremes and _padded(extremes.to_high, "edge"),
        "at_hit": _padded(watch.at_hit, 0),
        "when_inside": _padded(watch.when_inside, 0),
        "weights": lever and _padded(lever.weights, 0),
        "slack": lever and _padded(lever.slack, "edge"),
        "stops": watch.stops,
        "fixings": len(watch.fixings),
    }


def for_sobol(sobol: Sobol, assets: int) -> Layout:
    tables = {"steps": len(sobol.splits), "points": sobol.points, "splits": sobol.splits.astype(np.uint32)}
    tables |= {"directions": sobol.directions, "shifts": sobol.shifts, "turns": sobol.turns}
    return Variant("sobol", sobol.turns.dtype.name, assets), tables


def _padded(table: Array | None, fill: float | Literal["edge"]) -> Array | None:
    if table is None:
        return None
    widths = [(0, -len(table) % GROUP)] + [(0, 0)] * (table.ndim - 1)
    return np.pad(table, widths, "edge") if fill == "edge" else np.pad(table, widths, constant_values=fill)
