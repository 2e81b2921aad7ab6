// This function multiplies a step's draws by the lower-triangular factor of the correlation matrix.
// The host pads the factor's rows with zeros to a length of PITCH.

constexpr int PITCH = (ASSETS + 3) / 4 * 4;

struct alignas(16) Four { real at[4]; };

[[maybe_unused]] DEVICE void correlate(const real (*factor)[PITCH], const real* draws, real* mixed) {
  if constexpr (UNROLLED) {
    EACH(asset, ASSETS) {
      mixed[asset] = factor[asset][0] * draws[0];
      EACH(other, ASSETS) if (0 < other && other <= asset) mixed[asset] += factor[asset][other] * draws[other];
    }
  } else {
    // The draws go from local memory to registers once, and each load fetches four terms of the factor.
    real held[PITCH];
#pragma unroll
    for (int other = 0; other < PITCH; ++other) held[other] = other < ASSETS ? draws[other] : 0;
#pragma unroll 1
    for (int asset = 0; asset < ASSETS; ++asset) {
      real sum = 0;
#pragma unroll
      for (int first = 0; first < PITCH; first += 4) {
        if (first % 16 == 0 && first > asset) break;
        const Four weights = *reinterpret_cast<const Four*>(factor[asset] + first);
#pragma unroll
        for (int term = 0; term < 4; ++term) sum += weights.at[term] * held[first + term];
      }
      mixed[asset] = sum;
    }
  }
}
