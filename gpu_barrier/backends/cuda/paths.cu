// One path to a thread, four steps at a time: the twin of cpu_fallback/paths.py.

constexpr int GROUP = 4;

// Small baskets are unrolled whole and stay in registers. Large ones would spill, and take a minute to compile.
constexpr int UNROLL = ASSETS <= 10 ? GROUP * ASSETS : 1;

// A group's rows of a table, aligned so that they load in whole vectors.
// The host pads every table to whole groups with steps that neither move nor hit.
struct alignas(16) Rows { real at[GROUP][ASSETS]; };
struct alignas(16) Column { real at[GROUP]; };

#define INFINITE real(__int_as_float(0x7f800000))
#define EACH_ASSET(asset) _Pragma("unroll UNROLL") for (int asset = 0; asset < ASSETS; ++asset)
#define EACH_ROW(row) _Pragma("unroll UNROLL") for (int row = 0; row < GROUP; ++row)
#define EACH_PATH(index, count) \
  for (unsigned index = blockIdx.x * blockDim.x + threadIdx.x; index < count; index += gridDim.x * blockDim.x)

// A group's rows of a table that this variant may not have. Copying a few makes the loads whole vectors.
template <bool PRESENT = true, class Table>
DEVICE decltype(auto) fetch(const Table* table, unsigned group) {
  if constexpr (!PRESENT) return Table{};
  else if constexpr (sizeof(Table) <= 32) return Table(table[group]);
  else return (table[group]);
}

// The draws of one group of steps, in the order (step, asset, PER_ASSET).
template <int PER_ASSET = 1>
DEVICE void draw_group(u64 seed, u64 path, unsigned group, real* draws, u64 first_block = 0) {
  constexpr int FOURS = ASSETS * PER_ASSET;
#pragma unroll UNROLL
  for (int four = 0; four < FOURS; ++four)
    four_normals(seed, path, first_block, group * FOURS + four, draws + 4 * four);
}

// The same, by the sampler that was asked for: the twin of cpu_fallback/samplers.py.
DEVICE void sample_group(u64 seed, u64 path, unsigned group, real* draws, const real* stored, unsigned paths) {
  if constexpr (!STORED_DRAWS) draw_group(seed, ANTITHETIC ? path / 2 : path, group, draws);
#pragma unroll UNROLL
  for (int draw = 0; draw < GROUP * ASSETS; ++draw) {
    if constexpr (STORED_DRAWS) draws[draw] = stored[(u64(group) * GROUP * ASSETS + draw) * paths];
    if (ANTITHETIC && path % 2) draws[draw] = -draws[draw];
  }
}

DEVICE void advance(real* position, const real* draws, const real* deviation, const real* factor) {
  EACH_ASSET(asset) {
    real move = draws[asset];
    if constexpr (CORRELATED) {
      move *= factor[asset * ASSETS + asset];
#pragma unroll UNROLL
      for (int other = 0; other < asset; ++other) move += factor[asset * ASSETS + other] * draws[other];
    }
    position[asset] += deviation[asset] * move;
  }
}

DEVICE bool inside(const real* position, const real* lower, const real* upper) {
  bool is_inside = true;
  EACH_ASSET(asset) {
    if constexpr (LOWER) is_inside &= position[asset] > lower[asset];
    if constexpr (UPPER) is_inside &= position[asset] < upper[asset];
  }
  return is_inside;
}
