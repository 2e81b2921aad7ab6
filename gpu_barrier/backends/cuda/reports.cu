// This struct sends a rule's reports to the warp's partial sums or, if each path's are wanted, to a table.
// One kernel does both, so that a pilot run costs no second compile.
struct Reports {
  char* place;  // The address of the current fixing's first column.
  bool keeps_each_path;
  unsigned paths;
  bool counts;  // Whether this lane has a path of its own.
  bool leads;   // Whether this lane has a path and is the first of its warp.

  template <class Value>
  __device__ __forceinline__ void add(unsigned column, Value value) const {
    if (keeps_each_path) {
      if (counts) each_path(column) = value;
    } else {
      const Partial sums = warp_sums(value, counts);
      if (leads) partial(column) = sums;
    }
  }

  __device__ __forceinline__ void advance(unsigned columns) {
    place += u64(columns) * (keeps_each_path ? paths * unsigned(sizeof(double)) : unsigned(sizeof(Partial)));
  }

  // Report zeros for the remaining fixings of a warp whose paths have all ended.
  __device__ __forceinline__ void skip(unsigned columns) {
#pragma unroll 1
    for (unsigned column = 0; column < columns; ++column) {
      if (keeps_each_path && counts) each_path(column) = 0;
      if (!keeps_each_path && leads) partial(column) = {};
    }
    advance(columns);
  }

  __device__ __forceinline__ double& each_path(unsigned column) const {
    return reinterpret_cast<double*>(place)[u64(column) * paths];
  }

  __device__ __forceinline__ Partial& partial(unsigned column) const {
    return reinterpret_cast<Partial*>(place)[column];
  }
};
