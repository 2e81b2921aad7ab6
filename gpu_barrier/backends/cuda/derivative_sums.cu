// Sums of slopes over the paths. They are in fixed point, so that the order of the additions changes no digit.
// Each has two words: the whole units, and the rest in units of FINE.

struct Sums {
  u64* words;
  u64* faults;  // Counts the terms that are not finite, or are too large for the words.
  double scale;

  __device__ __forceinline__ Sums from(u64 column) const { return {words + 2 * column, faults, scale}; }

  // Every lane must call this.
  __device__ __forceinline__ void add(unsigned column, real slope) const {
#pragma unroll
    for (unsigned apart = 16; apart; apart /= 2) slope += __shfl_down_sync(0xffffffff, slope, apart);
    if (threadIdx.x % 32 || slope == 0) return;
    const double scaled = slope * scale, whole = rint(scaled);
    if (!(fabs(scaled) < LARGEST)) atomicAdd(faults, 1);
    atomicAdd(words + 2 * column, __double2ll_rn(whole));
    atomicAdd(words + 2 * column + 1, __double2ll_rn((scaled - whole) * FINE));
  }

  // In a table to look up in, each lane has a column of its own. Whole units are fine enough there.
  __device__ __forceinline__ void add_at(unsigned column, real place, real slope) const {
    if (slope != 0) atomicAdd(words + 2 * (column + unsigned(place)), llrint(slope * real(scale)));
  }
};
