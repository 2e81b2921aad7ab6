// The hit counters share this driftless Gaussian walk. A thread takes one path, four time steps at a time.

constexpr int GROUP = 4;

// These structs hold a table's rows for one group of steps, aligned so that they load in whole vectors.
// The host pads every table to whole groups with steps that neither move nor hit.
struct alignas(16) Rows { real at[GROUP][ASSETS]; };
struct alignas(16) Column { real at[GROUP]; };

#define EACH_PATH(index, count) \
  for (unsigned index = blockIdx.x * blockDim.x + threadIdx.x; index < count; index += gridDim.x * blockDim.x)

DEVICE void advance(real* position, const real* draws, const real* deviation, const real* factor) {
  real mixed[ASSETS];
  if constexpr (CORRELATED) correlate(reinterpret_cast<const real(*)[PITCH]>(factor), draws, mixed);
  EACH(asset, ASSETS) position[asset] += deviation[asset] * (CORRELATED ? mixed : draws)[asset];
}

[[maybe_unused]] DEVICE bool inside(const real* position, const real* lower, const real* upper) {
  bool is_inside = true;
  EACH(asset, ASSETS) {
    if constexpr (LOWER) is_inside &= position[asset] > lower[asset];
    if constexpr (UPPER) is_inside &= position[asset] < upper[asset];
  }
  return is_inside;
}
