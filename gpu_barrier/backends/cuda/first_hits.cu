// This kernel counts the paths that first hit at each time step, as first_hits in cpu_fallback/hits.py does.

extern "C" __global__ void first_hits(
    u64 seed, u64 first_path, unsigned paths, unsigned groups,
    const Rows* __restrict__ deviation, const Rows* __restrict__ lower, const Rows* __restrict__ upper,
    const real* __restrict__ factor, u64* hits) {
  Tally tally(hits, groups * GROUP);
  EACH_PATH(index, paths) {
    real position[ASSETS] = {};
    bool alive = true;
    unsigned survived = 0;
    // A warp leaves this loop as soon as all its paths have hit.
#pragma unroll 1
    for (unsigned group = 0; group < groups && alive; ++group) {
      real draws[GROUP * ASSETS];
      draw<GROUP * ASSETS>(seed, first_path + index, group, draws);
      const auto& deviations = fetch(deviation, group);
      const auto& lowers = fetch<LOWER>(lower, group);
      const auto& uppers = fetch<UPPER>(upper, group);
      EACH(row, GROUP) {
        advance(position, draws + row * ASSETS, deviations.at[row], factor);
        alive &= inside(position, lowers.at[row], uppers.at[row]);
        survived += alive;
      }
    }
    if (!alive) tally.add(survived);
  }
  tally.finish();
}
