// program.cu and adjoint.cu share these types, which hold a path's whole state and its draws.

constexpr int WIDTH = DRAWS * ASSETS, SPARE_WIDTH = SPARE_DRAWS * ASSETS;

// A group is the fewest time steps that use up whole Philox blocks.
constexpr unsigned GROUP = STORED_DRAWS && !SPARE_DRAWS ? 1
                           : WIDTH % DRAWS_A_BLOCK == 0 && SPARE_WIDTH % DRAWS_A_BLOCK == 0 ? 1
                           : WIDTH % (DRAWS_A_BLOCK / 2) == 0 && SPARE_WIDTH % (DRAWS_A_BLOCK / 2) == 0 ? 2 : 4;

struct Saved { Path path; Own own; };
static_assert(sizeof(Saved) == SAVED_BYTES);

[[maybe_unused]] DEVICE void copy(Saved& to, const Saved& from) { copy(to.path, from.path), copy(to.own, from.own); }

// This struct holds the draws of one group of steps.
struct Group {
  real draws[GROUP * WIDTH], spare[GROUP * SPARE_WIDTH + 1];

  __device__ __forceinline__ void fill(u64 seed, u64 path, unsigned group, const real* stored, unsigned paths) {
    if constexpr (STORED_DRAWS) {
      EACH(each, GROUP * WIDTH) draws[each] = stored[(u64(group) * GROUP * WIDTH + each) * paths];
    } else {
      draw<GROUP * WIDTH>(seed, ANTITHETIC ? path / 2 : path, group, draws);
      if constexpr (ANTITHETIC) EACH(each, GROUP * WIDTH) draws[each] *= path % 2 ? -1 : 1;
    }
    draw<GROUP * SPARE_WIDTH>(seed, path, group, spare, SPARE_BLOCKS);
  }

  // Bring the next step's draws to the front, because registers cannot be indexed.
  __device__ __forceinline__ void shift() {
    EACH(each, int(GROUP - 1) * WIDTH) draws[each] = draws[each + WIDTH];
    EACH(each, int(GROUP - 1) * SPARE_WIDTH) spare[each] = spare[each + SPARE_WIDTH];
  }
};
