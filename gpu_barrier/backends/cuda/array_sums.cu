// This kernel takes each warp's partial sums of values that array code has left on the device.
// The values have shape (columns, paths).

extern "C" __global__ void array_partials(
    unsigned paths, unsigned columns, const double* __restrict__ values, Partial* partials) {
  const unsigned index = blockIdx.x * blockDim.x + threadIdx.x;
  if (index / WARP * WARP >= paths) return;
#pragma unroll 1
  for (unsigned column = blockIdx.y; column < columns; column += gridDim.y) {
    const Partial partial = warp_sums(values[u64(column) * paths + min(index, paths - 1)], index < paths);
    if (index % WARP == 0) partials[u64(index / WARP) * columns + column] = partial;
  }
}
