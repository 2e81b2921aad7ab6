// What a path program's printed functions call.

template <class Number>
DEVICE void copy(Number& to, const Number& from) { to = from; }

// The compiler keeps a flag in a predicate only if it has seen it made by a comparison.
[[maybe_unused]] DEVICE void copy(bool& to, const bool& from) { to = reinterpret_cast<const char&>(from) != 0; }

// Where reports go: into the warp's partial sums or, if each path's are wanted, into a table.
struct Reports {
  Partial* partials;  // Both point at the first column of the current fixing.
  double* each_path;
  unsigned paths;
  bool counts;  // This lane has a path of its own.
  bool leads;   // It has, and is the first of its warp.

  template <class Value>
  __device__ __forceinline__ void add(unsigned column, Value value) const {
    if constexpr (KEEPS_EACH_PATH) {
      if (counts) each_path[u64(column) * paths] = value;
    } else {
      const Partial partial = warp_sums(value, counts);
      if (leads) partials[column] = partial;
    }
  }

  __device__ __forceinline__ void advance(unsigned columns) {
    if constexpr (KEEPS_EACH_PATH) each_path += u64(columns) * paths;
    else partials += columns;
  }

  // For the fixings of a warp whose paths have all ended.
  __device__ __forceinline__ void skip(unsigned columns) {
#pragma unroll 1
    for (unsigned column = 0; column < columns; ++column) {
      if (KEEPS_EACH_PATH && counts) each_path[u64(column) * paths] = 0;
      if (!KEEPS_EACH_PATH && leads) partials[column] = {};
    }
    advance(columns);
  }
};
