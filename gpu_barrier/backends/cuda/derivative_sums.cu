// This file sums derivatives over the paths. The sums are in fixed point, so that the order of the additions
// changes no digit. Each has two words: the whole units, and the rest in units of 1 / FINE.

struct Sums {
  u64* words;
  u64* faults;  // The count of terms that are not finite, or are too large for the words.
  double scale;

  __device__ __forceinline__ Sums from(u64 column) const { return {words + 2 * column, faults, scale}; }

  // Add a warp's derivatives to one column. Every lane must call this.
  __device__ __forceinline__ void add(unsigned column, real derivative) const {
#pragma unroll
    for (unsigned apart = 16; apart; apart /= 2) derivative += __shfl_down_sync(0xffffffff, derivative, apart);
    if (threadIdx.x % 32 || derivative == 0) return;
    const double scaled = derivative * scale, whole = rint(scaled);
    if (!(fabs(scaled) < LARGEST)) atomicAdd(faults, 1);
    atomicAdd(words + 2 * column, __double2ll_rn(whole));
    atomicAdd(words + 2 * column + 1, __double2ll_rn((scaled - whole) * FINE));
  }

  // Add to a look-up table's sums, where each lane has a column of its own. Whole units are fine enough there.
  __device__ __forceinline__ void add_at(unsigned column, real place, real derivative) const {
    if (derivative != 0) atomicAdd(words + 2 * (column + unsigned(place)), llrint(derivative * real(scale)));
  }
};
