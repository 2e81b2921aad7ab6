// A tally counts in shared memory, and adds its counts to the 64-bit totals once for each block of threads.
// Every thread of the block must construct a Tally and call finish().

constexpr unsigned SHARED_BINS = 2048;

struct Tally {
  unsigned* shared;
  u64* totals;
  unsigned bins;

  __device__ Tally(u64* totals, unsigned all_bins) : totals(totals), bins(min(all_bins, SHARED_BINS)) {
    __shared__ unsigned counts[SHARED_BINS];
    shared = counts;
    for (unsigned bin = threadIdx.x; bin < bins; bin += blockDim.x) shared[bin] = 0;
    __syncthreads();
  }

  // Bins that do not fit in shared memory are so thinly used that they can go straight to the totals.
  __device__ void add(unsigned bin) {
    if (bin < SHARED_BINS) atomicAdd(shared + bin, 1u);
    else atomicAdd(totals + bin, 1ull);
  }

  __device__ void finish() {
    __syncthreads();
    for (unsigned bin = threadIdx.x; bin < bins; bin += blockDim.x)
      if (shared[bin]) atomicAdd(totals + bin, (u64)shared[bin]);
  }
};
