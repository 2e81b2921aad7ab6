// cuRAND's Philox stream and its normals: the twin of cpu_fallback/philox.py.
// source.py puts curand_kernel.h and the constants of each variant (real, ASSETS and the switches) first.

typedef unsigned long long u64;

#define DEVICE static __device__ __forceinline__

// The block that curand_init(seed, path, 4 * block) would yield first. Going straight to the
// counter halves the instructions, because no generator state is kept.
DEVICE uint4 words(u64 seed, u64 path, u64 block) {
  return curand_Philox4x32_10(make_uint4(block, block >> 32, path, path >> 32), make_uint2(seed, seed >> 32));
}

DEVICE void box_muller(unsigned first, unsigned second, float* out) {
  const float uniform = first * CURAND_2POW32_INV + CURAND_2POW32_INV / 2;
  const float angle = second * CURAND_2POW32_INV_2PI + CURAND_2POW32_INV_2PI / 2;
  // The fast logarithm may come out just above zero near 1, and the root of that would be NaN.
  const float radius = sqrtf(fmaxf(-1.3862943611f * __log2f(uniform), 0.f));  // -2 log 2
  out[0] = radius * __sinf(angle);
  out[1] = radius * __cosf(angle);
}

// Draws 4 * index to 4 * index + 3 after first_block, as curand_normal4 gives them.
DEVICE void four_normals(u64 seed, u64 path, u64 first_block, unsigned index, float* out) {
  const uint4 block = words(seed, path, first_block + index);
  box_muller(block.x, block.y, out);
  box_muller(block.z, block.w, out + 2);
}

// The same, as two calls of curand_normal2_double give them.
DEVICE void four_normals(u64 seed, u64 path, u64 first_block, unsigned index, double* out) {
#pragma unroll
  for (int half = 0; half < 2; ++half) {
    const uint4 block = words(seed, path, first_block + (2 * index + half));
    const double2 pair = _curand_box_muller_double(block.x, block.y, block.z, block.w);
    out[2 * half] = pair.x;
    out[2 * half + 1] = pair.y;
  }
}
