// Records what payoffs need to know of each path: the twin of cpu_fallback/observe.py.
// Paths run along the last axis of every output, so that a warp writes side by side.

struct alignas(16) Flags { int at[GROUP]; };
struct alignas(16) Amounts { double at[GROUP]; };

extern "C" __global__ void observe(
    u64 seed, u64 first_path, unsigned paths, unsigned groups,
    const Rows* __restrict__ deviation, const Rows* __restrict__ lower, const Rows* __restrict__ upper,
    const real* __restrict__ factor, const Flags* __restrict__ is_fixing,
    const Rows* __restrict__ lower_start, const Rows* __restrict__ upper_start,
    const Rows* __restrict__ sharpness, unsigned images,
    const Rows* __restrict__ to_low, const Rows* __restrict__ to_high,
    const Amounts* __restrict__ at_hit, const Amounts* __restrict__ when_inside,
    const Rows* __restrict__ weights, const Rows* __restrict__ slack,
    const real* __restrict__ stored, const real* __restrict__ stops, unsigned fixings,
    real* seen_position, real* seen_survival, real* seen_low, real* seen_high,
    double* seen_at_hit, double* seen_when_inside, real* seen_factor, real* seen_least, real* seen_most) {
  EACH_PATH(index, paths) {
    real position[ASSETS] = {}, drifted[ASSETS] = {}, low[ASSETS], high[ASSETS];
    EACH_ASSET(asset) low[asset] = INFINITE, high[asset] = -INFINITE;
    real survival = 1, lever_factor = 0, least = -INFINITE, most = INFINITE;
    double sum_at_hit = 0, sum_when_inside = 0;
    u64 fixing = 0;
    bool going = true;
#pragma unroll 1
    for (unsigned group = 0; group < groups && going && !(ENDS_AT_HIT && survival == 0); ++group) {
      real draws[GROUP * ASSETS], extreme_draws[2 * GROUP * ASSETS];
      sample_group(seed, first_path + index, group, draws, stored + index, paths);
      if constexpr (BETWEEN_STEPS) draw_group<2>(seed, first_path + index, group, extreme_draws, EXTREME_BLOCKS);
      const auto& deviations = fetch(deviation, group);
      const auto& lowers = fetch<LOWER>(lower, group);
      const auto& uppers = fetch<UPPER>(upper, group);
      const Flags flags = is_fixing[group];
      EACH_ROW(row) {
        real before[ASSETS];
        EACH_ASSET(asset) before[asset] = position[asset];
        advance(position, draws + row * ASSETS, deviations.at[row], factor);

        real survives = 1;
        if constexpr (BRIDGE) {
          EACH_ASSET(asset) survives = join(survives, asset_survival(
              sharpness[group].at[row][asset], images,
              LOWER ? before[asset] - lower_start[group].at[row][asset] : 0,
              LOWER ? position[asset] - lowers.at[row][asset] : 0,
              UPPER ? upper_start[group].at[row][asset] - before[asset] : 0,
              UPPER ? uppers.at[row][asset] - position[asset] : 0));
        } else {
          survives = inside(position, lowers.at[row], uppers.at[row]);
        }

        if constexpr (BETWEEN_STEPS) {
          EACH_ASSET(asset) {
            const real end = position[asset] + to_low[group].at[row][asset];
            const real* own_draws = extreme_draws + 2 * (row * ASSETS + asset);
            step_extremes(drifted[asset], end, deviations.at[row][asset], own_draws, low[asset], high[asset]);
            drifted[asset] = end;
          }
        } else if constexpr (EXTREMES) {
          EACH_ASSET(asset) {
            low[asset] = fmin(low[asset], position[asset] + to_low[group].at[row][asset]);
            high[asset] = fmax(high[asset], position[asset] + to_high[group].at[row][asset]);
          }
        }
        if constexpr (LEVER) {
          EACH_ASSET(asset) {
            const real own_slack = slack[group].at[row][asset];
            lever_factor += weights[group].at[row][asset] * (position[asset] - before[asset]);
            if constexpr (LOWER) least = fmax(least, (lowers.at[row][asset] - position[asset]) * own_slack);
            if constexpr (UPPER) most = fmin(most, (uppers.at[row][asset] - position[asset]) * own_slack);
          }
        }
        // Most steps change nothing, and double precision is slow on most GPUs.
        const real hits = survival * (1 - survives);
        if (AT_HIT && hits > 0) sum_at_hit += hits * at_hit[group].at[row];
        if (WHEN_INSIDE && survives > 0) sum_when_inside += when_inside[group].at[row];
        survival *= survives;

        if (flags.at[row]) {
          seen_survival[fixing * paths + index] = survival;
          EACH_ASSET(asset) {
            const u64 cell = (fixing * ASSETS + asset) * paths + index;
            seen_position[cell] = position[asset];
            if constexpr (EXTREMES) {
              seen_low[cell] = low[asset], seen_high[cell] = high[asset];
              low[asset] = INFINITE, high[asset] = -INFINITE;
            }
          }
          if constexpr (LEVER) {
            seen_least[fixing * paths + index] = least, seen_most[fixing * paths + index] = most;
            least = -INFINITE, most = INFINITE;
          }
          if constexpr (STOPS) {
            bool below = false;
            EACH_ASSET(asset) below |= position[asset] < stops[fixing * ASSETS + asset];
            going &= below;
          }
          ++fixing;
        }
      }
    }
    // A warp leaves the loop above as soon as all its paths have ended, with fixings still to record.
#pragma unroll 1
    for (; (ENDS_AT_HIT || STOPS) && fixing < fixings; ++fixing) {
      seen_survival[fixing * paths + index] = 0;
      EACH_ASSET(asset) seen_position[(fixing * ASSETS + asset) * paths + index] = 0;
    }
    if constexpr (LEVER) seen_factor[index] = lever_factor;
    if constexpr (AT_HIT) seen_at_hit[index] = sum_at_hit;
    if constexpr (WHEN_INSIDE) seen_when_inside[index] = sum_when_inside;
  }
}
