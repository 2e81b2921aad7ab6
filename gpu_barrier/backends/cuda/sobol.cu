// This kernel makes scrambled Sobol normals in Brownian-bridge order, as sobol_draws in cpu_fallback/samplers.py does.
// The bridge visits the time steps out of order, so the draws are stored for the path program to read.

DEVICE float quantile(float probability) { return normcdfinvf(probability); }
DEVICE double quantile(double probability) { return normcdfinv(probability); }

DEVICE real sobol_normal(const unsigned* directions, unsigned shift, unsigned point) {
  unsigned word = shift;
#pragma unroll 1
  for (; point; point >>= 1, ++directions)
    if (point & 1) word ^= *directions;
  // Near 1 a float has too few digits, so the upper half is mirrored onto the lower.
  const bool mirrored = word >> 31;
  const real normal = quantile((real(mirrored ? ~word : word) + real(0.5)) * real(0x1p-32));
  return mirrored ? -normal : normal;
}

extern "C" __global__ void sobol(
    u64 first_path, unsigned paths, unsigned steps, unsigned width, u64 points,
    const unsigned* __restrict__ directions, const unsigned* __restrict__ shifts,
    const unsigned* __restrict__ splits, const real* __restrict__ turns, real* stored) {
  const unsigned index = blockIdx.x * blockDim.x + threadIdx.x;
  if (index < paths) {
    const u64 scramble = (first_path + index) / points;
    const unsigned point = (first_path + index) % points;
#pragma unroll 1
    for (unsigned split = 0; split < steps; ++split) {
#pragma unroll 1
      for (unsigned draw = 0; draw < width; ++draw) {
        const u64 dimension = (scramble * steps + split) * width + draw;
        const real normal = sobol_normal(directions + 32 * dimension, shifts[dimension], point);
        real& left = stored[(u64(splits[2 * split]) * width + draw) * paths + index];
        real& right = stored[(u64(splits[2 * split + 1]) * width + draw) * paths + index];
        if (split == 0) {
          left = normal;
        } else {
          const real whole = left, cosine = turns[2 * split], sine = turns[2 * split + 1];
          left = cosine * whole + sine * normal;
          right = sine * whole - cosine * normal;
        }
      }
    }
  }
}
