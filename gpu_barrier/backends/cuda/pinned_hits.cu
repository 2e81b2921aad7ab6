// This kernel counts a walk's hits for many known ends on the same draws, as pinned_hits in cpu_fallback/hits.py does.
// A path hits for every end up to a critical one. So in each of CELL_ROWS rows of cells, the kernel counts a path
// only at the last end for which it hits, and the host takes cumulative sums of the counts from the right.

struct alignas(CELL_ROWS % 4 ? sizeof(real) : 16) Bounds { real at[CELL_ROWS]; };

// Return how many of the ends, which are in rising order, are at or below the value.
DEVICE unsigned rank(const real* ends, unsigned count, real value) {
  unsigned low = 0, high = count;
  while (low < high) {
    const unsigned middle = (low + high) / 2;
    if (ends[middle] <= value) low = middle + 1;
    else high = middle;
  }
  return low;
}

extern "C" __global__ void pinned_hits(
    u64 seed, u64 first_path, unsigned paths, unsigned groups,
    const Rows* __restrict__ deviation, const Column* __restrict__ leverage, const Bounds* __restrict__ bounds,
    const real* __restrict__ ends, unsigned ends_per_row, u64* last_hits) {
  Tally tally(last_hits, CELL_ROWS * ends_per_row);
  EACH_PATH(index, paths) {
    real position[ASSETS] = {};
    real critical[CELL_ROWS];
#pragma unroll
    for (int cells = 0; cells < CELL_ROWS; ++cells) critical[cells] = -INFINITE;
#pragma unroll 1
    for (unsigned group = 0; group < groups; ++group) {
      real draws[GROUP];
      draw<GROUP * ASSETS>(seed, first_path + index, group, draws);
      const Rows deviations = deviation[group];
      const Column leverages = leverage[group];
      EACH(row, GROUP) {
        advance(position, draws + row, deviations.at[row], nullptr);
        const real levered = position[0] * leverages.at[row];
        const Bounds step_bounds = bounds[group * GROUP + row];
#pragma unroll
        for (int cells = 0; cells < CELL_ROWS; ++cells)
          critical[cells] = fmax(critical[cells], step_bounds.at[cells] - levered);
      }
    }
#pragma unroll
    for (int cells = 0; cells < CELL_ROWS; ++cells) {
      const unsigned hit = rank(ends + cells * ends_per_row, ends_per_row, critical[cells]);
      if (hit) tally.add(cells * ends_per_row + hit - 1);
    }
  }
  tally.finish();
}
