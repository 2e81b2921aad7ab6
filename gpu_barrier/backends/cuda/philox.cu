// This file draws normals from cuRAND's Philox stream, as cpu_fallback/philox.py does.
// source.py puts cuRAND's Philox header, the type `real` and constants such as ASSETS before all these files.
// That header alone compiles fifteen times faster than curand_kernel.h, so the Box-Muller transform is written here.

typedef unsigned long long u64;

#define DEVICE static __device__ __forceinline__

constexpr int DRAWS_A_BLOCK = 16 / sizeof(real);

// Return the block that curand_init(seed, path, 4 * block) would yield first. Going straight to the
// counter halves the instructions, because no generator state is kept.
DEVICE uint4 words(u64 seed, u64 path, u64 block) {
  return curand_Philox4x32_10(make_uint4(block, block >> 32, path, path >> 32), make_uint2(seed, seed >> 32));
}

DEVICE void box_muller(unsigned first, unsigned second, float* out) {
  constexpr float STEP = 0x1p-32f, TURN = 6.2831855f * STEP;
  const float uniform = first * STEP + STEP / 2;
  const float angle = second * TURN + TURN / 2;
  // The fast logarithm may come out just above zero near 1, and the root of that would be NaN.
  // Taking its absolute value costs no instruction.
  const float radius = sqrtf(1.3862943611f * fabsf(__log2f(uniform)));  // 2 log 2
  out[0] = radius * __sinf(angle);
  out[1] = radius * __cosf(angle);
}

// Turn a block into four floats, as curand_normal4 does.
[[maybe_unused]] DEVICE void normals(uint4 block, float* out) {
  box_muller(block.x, block.y, out);
  box_muller(block.z, block.w, out + 2);
}

// Turn a block into two doubles, as curand_normal2_double does.
[[maybe_unused]] DEVICE void normals(uint4 block, double* out) {
  const double uniform = (block.x ^ u64(block.y) << 21) * 0x1p-53 + 0x1p-54;
  const double half_turns = (block.z ^ u64(block.w) << 21) * 0x1p-52 + 0x1p-53;
  const double radius = sqrt(-2 * log(uniform));
  sincospi(half_turns, out, out + 1);
  out[0] *= radius;
  out[1] *= radius;
}

// Small baskets are unrolled whole and stay in registers. Large ones would spill, and take a minute to compile.
// The unrolling pragma must name no count: for sm_100 and later, a count also takes a minute to compile.
#define UNROLLED (ASSETS <= 10)
#if UNROLLED
#define EACH(index, count) _Pragma("unroll") for (int index = 0; index < (count); ++index)
#else
#define EACH(index, count) _Pragma("unroll 1") for (int index = 0; index < (count); ++index)
#endif

#define INFINITE __int_as_float(0x7f800000)

// Return a table's entry, or zeros if this variant of the kernel has no such table.
// A small entry is copied, so that it loads in whole vectors.
template <bool PRESENT = true, class Table>
DEVICE decltype(auto) fetch(const Table* table, unsigned entry) {
  if constexpr (!PRESENT) return Table{};
  else if constexpr (sizeof(Table) <= 32) return Table(table[entry]);
  else return (table[entry]);
}

// Fill `draws` with one lot of COUNT normals from a path's stream. Lots are numbered from first_block on.
template <int COUNT>
DEVICE void draw(u64 seed, u64 path, unsigned lot, real* draws, u64 first_block = 0) {
  constexpr int BLOCKS = COUNT / DRAWS_A_BLOCK;
  static_assert(BLOCKS * DRAWS_A_BLOCK == COUNT);
  EACH(block, BLOCKS) normals(words(seed, path, first_block + (lot * BLOCKS + block)), draws + DRAWS_A_BLOCK * block);
}
