"""Records what payoffs need to know of each path: the twin of the kernel in observe.cu."""

from itertools import pairwise

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.bridge import step_extremes, step_survival
from cpu_fallback.jobs import EXTREME_BLOCKS, Extremes, Lever, Observed, Watch
from cpu_fallback.paths import Walker, inside


def observe(watch: Watch, walker: Walker) -> Observed:
    steps, seen = watch.steps, _blank(watch, len(walker.numbers))
    survival = np.ones(len(walker.numbers), bool if watch.bridge is None else steps.deviation.dtype)
    going = np.ones(len(survival), bool)
    for rows, positions in walker:
        if watch.bridge is None:
            survives = inside(steps, rows, positions)
        else:
            survives = step_survival(steps, watch.bridge, rows, walker.before, positions, survival)
        if watch.when_inside is not None:
            seen.when_inside[...] += (survives * watch.when_inside[rows, None]).sum(axis=0)
        if watch.lever is not None:
            seen.factor[...] += _factor(watch.lever, rows, walker.before, positions)

        # Take the chunk in stretches that end at its fixings.
        first, last = watch.fixings.searchsorted([rows.start, rows.stop - 1])
        ends = [0, *(watch.fixings[first:last] + 1 - rows.start), len(positions)]
        extremes = watch.extremes and _extremes(watch.extremes, walker, rows, positions)
        for fixing, (start, stop) in enumerate(pairwise(ends), first):
            stretch = slice(rows.start + start, rows.start + stop)
            _survive(watch, walker, seen, survival, survives[start:stop], stretch)
            if extremes:
                np.minimum(seen.low[fixing], extremes[0][start:stop].min(axis=0), out=seen.low[fixing])
                np.maximum(seen.high[fixing], extremes[1][start:stop].max(axis=0), out=seen.high[fixing])
            if watch.lever is not None:
                _narrow(
                    watch, watch.lever, stretch, positions[start:stop], seen.least[fixing], seen.most[fixing]
                )
            if stretch.stop - 1 == watch.fixings[fixing]:
                _record(seen, fixing, walker.columns, survival, positions[stop - 1])
                if watch.stops is not None:
                    going &= np.logical_or.reduce(positions[stop - 1] < watch.stops[fixing, :, None], axis=0)

        if watch.ends_at_hit:
            going = survival if survival.dtype == bool else survival > 0
        may_drop = watch.ends_at_hit or watch.stops is not None
        if may_drop and rows.stop < len(steps) and (kept := walker.drop_dead(going)) is not None:
            survival, going = survival.take(kept, mode="clip"), going.take(kept, mode="clip")
    return seen


def _blank(watch: Watch, paths: int) -> Observed:
    precision, shape = watch.steps.deviation.dtype, (len(watch.fixings), watch.steps.assets, paths)
    return Observed(
        position=np.zeros(shape, precision),
        survival=np.zeros(shape[::2], precision),
        low=watch.extremes and np.full(shape, np.inf, precision),
        high=watch.extremes and np.full(shape, -np.inf, precision),
        at_hit=None if watch.at_hit is None else np.zeros(paths),
        when_inside=None if watch.when_inside is None else np.zeros(paths),
        factor=watch.lever and np.zeros(paths, precision),
        least=watch.lever and np.full(shape[::2], -np.inf, precision),
        most=watch.lever and np.full(shape[::2], np.inf, precision),
    )


def _record(seen: Observed, fixing: int, columns: Array | slice, survival: Array, positions: Array) -> None:
    """Row by row and in one dtype, which numpy scatters several times faster."""
    seen.survival[fixing][columns] = survival.astype(seen.survival.dtype, copy=False)
    for record, position in zip(seen.position[fixing], positions, strict=True):
        record[columns] = position


def _survive(
    watch: Watch, walker: Walker, seen: Observed, survival: Array, survives: Array, rows: slice
) -> None:
    """Carry `survival` over some steps, and credit the hits in them."""
    if watch.bridge is None and watch.at_hit is None:
        survival &= np.logical_and.reduce(survives, axis=0)
        return
    for step, chance in enumerate(survives, rows.start):
        if watch.at_hit is not None:
            hits = survival > chance if watch.bridge is None else survival * (1 - chance)
            where = np.flatnonzero(hits)
            columns = (walker.numbers.take(where) - np.uint64(walker.paths.start)).view(np.int64)
            seen.at_hit[columns] += hits.take(where) * watch.at_hit[step]
        survival *= chance


def _extremes(extremes: Extremes, walker: Walker, rows: slice, positions: Array) -> tuple[Array, Array]:
    if not extremes.between_steps:
        return positions + extremes.to_low[rows, :, None], positions + extremes.to_high[rows, :, None]
    start = walker.before + extremes.to_low[rows.start - 1, :, None] if rows.start else walker.before
    ends = positions + extremes.to_low[rows, :, None]
    starts = np.concatenate([start[None], ends[:-1]])
    return step_extremes(
        starts, ends, walker.steps.deviation[rows, :, None], walker.draws(rows, 2, EXTREME_BLOCKS)
    )


def _factor(lever: Lever, rows: slice, before: Array, positions: Array) -> Array:
    moves = np.diff(positions, axis=0, prepend=before[None])
    return np.einsum("sa,sap->p", lever.weights[rows], moves)


def _narrow(watch: Watch, lever: Lever, rows: slice, positions: Array, least: Array, most: Array) -> None:
    """Narrow the range of moves along the lever that keep each path inside."""
    steps, slack = watch.steps, lever.slack[rows, :, None]
    if steps.lower is not None:
        np.maximum(least, ((steps.lower[rows, :, None] - positions) * slack).max(axis=(0, 1)), out=least)
    if steps.upper is not None:
        np.minimum(most, ((steps.upper[rows, :, None] - positions) * slack).min(axis=(0, 1)), out=most)
