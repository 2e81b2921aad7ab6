// This file sums reports over the paths, in an order that depends on the paths alone, so that the digits repeat.
//
// Each warp adds up its 32 samples of a report, and add_partials then adds up the warps in float64.
// A warp subtracts its first sample from all of them, so that a float `summand` loses nothing that matters.

constexpr unsigned WARP = 32, WHOLE_WARP = 0xffffffff;
constexpr unsigned PATHS_A_SAMPLE = ANTITHETIC ? 2 : 1;

struct alignas(16) Partial { double centre; summand sum, squares; };

// Every lane must call these, and lane 0 gets the answer. A lane past the last path does not count.
[[maybe_unused]] DEVICE Partial warp_sums(double value, bool counts) {
  if constexpr (ANTITHETIC) value = (value + __shfl_xor_sync(WHOLE_WARP, value, 1)) / 2;
  const double centre = __shfl_sync(WHOLE_WARP, value, 0);
  summand sum = counts ? summand(value - centre) : 0, squares = sum * sum;
#pragma unroll
  for (unsigned apart = WARP / 2; apart >= PATHS_A_SAMPLE; apart /= 2) {
    sum += __shfl_down_sync(WHOLE_WARP, sum, apart);
    squares += __shfl_down_sync(WHOLE_WARP, squares, apart);
  }
  return {centre, sum, squares};
}

[[maybe_unused]] DEVICE Partial warp_sums(bool flag, bool counts) {
  const unsigned set = __ballot_sync(WHOLE_WARP, flag && counts);
  const summand count = __popc(set);
  if constexpr (!ANTITHETIC) return {0, count, count};
  const summand whole_pairs = __popc(set & set >> 1 & 0x55555555);
  return {0, count / 2, count / 4 + whole_pairs / 2};
}

// Partials have shape (cells, warps, columns), and sums (cells, slices, all_columns, 2).
// Each thread adds one slice of WARPS_A_SLICE warps in one column, and the host adds the slices.
extern "C" __global__ void add_partials(
    unsigned paths, unsigned columns, unsigned first_column, unsigned all_columns,
    const Partial* __restrict__ partials, double* sums) {
  const unsigned warps = (paths + WARP - 1) / WARP, slices = (warps + WARPS_A_SLICE - 1) / WARPS_A_SLICE;
  const unsigned index = blockIdx.x * blockDim.x + threadIdx.x, slice = index / columns, column = index % columns;
  if (slice >= slices) return;
  const u64 cell = blockIdx.y;
  double sum = 0, squares = 0;
#pragma unroll 1
  for (unsigned warp = slice * WARPS_A_SLICE; warp < min(warps, (slice + 1) * WARPS_A_SLICE); ++warp) {
    const Partial partial = partials[(cell * warps + warp) * columns + column];
    const double samples = min(WARP, paths - warp * WARP) / PATHS_A_SAMPLE;
    const double total = samples * partial.centre + partial.sum;
    sum += total;
    squares += partial.centre * (total + partial.sum) + partial.squares;
  }
  double* out = sums + 2 * ((cell * slices + slice) * all_columns + first_column + column);
  out[0] = sum, out[1] = squares;
}
