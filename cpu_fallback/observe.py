"""Records what payoffs need to know of each path: the twin of the kernel in observe.cu."""

from collections.abc import Iterator

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.bridge import step_extremes, step_survival
from cpu_fallback.jobs import EXTREME_BLOCKS, Extremes, Observed, Steps, Watch
from cpu_fallback.paths import Stream, inside, walk


def observe(watch: Watch, stream: Stream) -> Observed:
    steps, count = watch.steps, len(stream.paths)
    precision, shape = steps.deviation.dtype, (len(watch.fixings), steps.assets, count)
    seen = Observed(
        position=np.empty(shape, precision),
        survival=np.empty((len(watch.fixings), count), precision),
        low=None if watch.extremes is None else np.full(shape, np.inf, precision),
        high=None if watch.extremes is None else np.full(shape, -np.inf, precision),
        at_hit=None if watch.at_hit is None else np.zeros(count),
        when_inside=None if watch.when_inside is None else np.zeros(count),
    )
    survival = np.ones(count, bool if watch.bridge is None else precision)
    extreme_draws = stream.chunks(steps, 2, EXTREME_BLOCKS)
    fixing = 0
    for rows, before, positions in walk(steps, stream):
        if watch.bridge is None:
            survives = inside(steps, rows, positions)
        else:
            survives = step_survival(steps, watch.bridge, rows, before, positions)
        if watch.extremes is not None:
            lows, highs = _extremes(steps, watch.extremes, rows, before, positions, extreme_draws)

        for row, step in enumerate(range(rows.start, rows.stop)):
            if watch.at_hit is not None:
                hits = survival > survives[row] if watch.bridge is None else survival * (1 - survives[row])
                np.add(seen.at_hit, hits * watch.at_hit[step], out=seen.at_hit)
            if watch.when_inside is not None:
                np.add(seen.when_inside, survives[row] * watch.when_inside[step], out=seen.when_inside)
            if watch.extremes is not None:
                np.minimum(seen.low[fixing], lows[row], out=seen.low[fixing])
                np.maximum(seen.high[fixing], highs[row], out=seen.high[fixing])
            survival *= survives[row]
            if step == watch.fixings[fixing]:
                seen.position[fixing], seen.survival[fixing] = positions[row], survival
                fixing += 1
    return seen


def _extremes(
    steps: Steps,
    extremes: Extremes,
    rows: slice,
    before: Array,
    positions: Array,
    draws: Iterator[tuple[slice, Array]],
) -> tuple[Array, Array]:
    if not extremes.between_steps:
        return positions + extremes.to_low[rows, :, None], positions + extremes.to_high[rows, :, None]
    start = before + extremes.to_low[rows.start - 1, :, None] if rows.start else before
    ends = positions + extremes.to_low[rows, :, None]
    starts = np.concatenate([start[None], ends[:-1]])
    return step_extremes(starts, ends, steps.deviation[rows, :, None], next(draws)[1])
