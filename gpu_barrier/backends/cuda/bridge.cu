// What a Brownian bridge does between the ends of a step: the twin of cpu_fallback/bridge.py.

enum Joint { PRODUCT, LEAST, MOST };

// Beyond this exponent a chance of a hit is lost when it is subtracted from one.
constexpr real NEGLIGIBLE = sizeof(real) == 4 ? 18 : 38;

DEVICE float decay(float exponent) { return __expf(-exponent); }
DEVICE double decay(double exponent) { return exp(-exponent); }

// Jaeckel (2006), equation 1.
DEVICE real one_bound(real sharpness, real start, real end) { return decay(sharpness * (start * end)); }

// Jaeckel's equations 3 and 30, in Anderson's (1960) form for bounds that need not be parallel.
DEVICE real two_bounds(
    real sharpness, unsigned images, real below_start, real below_end, real above_start, real above_end) {
  const real width_start = below_start + above_start, width_end = below_end + above_end;
  const real twist = below_start * above_end - below_end * above_start;
  real hit = one_bound(sharpness, below_start, below_end) + one_bound(sharpness, above_start, above_end);
#pragma unroll 1
  for (unsigned image = 1; image <= images; ++image) {
    const real start = image * width_start, end = image * width_end;
    hit -= decay(sharpness * (start * end + image * twist));
    hit -= decay(sharpness * (start * end - image * twist));
    hit += one_bound(sharpness, below_start + start, below_end + end);
    hit += one_bound(sharpness, above_start + start, above_end + end);
  }
  return hit;
}

// One asset's chance of no hit during a step, given its distances from the bounds at both ends.
DEVICE real asset_survival(
    real sharpness, unsigned images, real below_start, real below_end, real above_start, real above_end) {
  bool clear = true, near = false;
  if constexpr (LOWER) {
    clear &= below_start > 0 && below_end > 0;
    near |= sharpness * (below_start * below_end) < NEGLIGIBLE;
  }
  if constexpr (UPPER) {
    clear &= above_start > 0 && above_end > 0;
    near |= sharpness * (above_start * above_end) < NEGLIGIBLE;
  }
  if (!(clear && near)) return clear;
  real hit;
  if constexpr (LOWER && UPPER) hit = two_bounds(sharpness, images, below_start, below_end, above_start, above_end);
  else if constexpr (LOWER) hit = one_bound(sharpness, below_start, below_end);
  else hit = one_bound(sharpness, above_start, above_end);
  return fmax(1 - hit, real(0));
}

DEVICE real join(real so_far, real survival) {
  if constexpr (JOINT == LEAST) return fmax(so_far - (1 - survival), real(0));
  else if constexpr (JOINT == MOST) return fmin(so_far, survival);
  else return so_far * survival;
}

// The lowest and highest points of a bridge, each with its exact law, from two normals.
// The sum of their squares is -2 log U, which inverts the reflection formula.
DEVICE void step_extremes(real start, real end, real deviation, const real* draws, real& low, real& high) {
  const real chi_square = draws[0] * draws[0] + draws[1] * draws[1];
  const real spread = sqrt((end - start) * (end - start) + deviation * deviation * chi_square);
  low = fmin(low, (start + end - spread) / 2);
  high = fmax(high, (start + end + spread) / 2);
}
