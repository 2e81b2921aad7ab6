// This kernel runs a path program, with a path in each thread and a cell (one job of a sweep) in each row of blocks.
// The program's own types and functions, from printer.py, come before this file.
// cpu_fallback/runner.py does the same in numpy.
//
// A launch takes the time steps from first_step to last_step, and the fixings that follow them. A path that is too
// long for one launch leaves its state in `saved` for the next. The lanes of a warp never diverge, since they sum
// each report together, so a warp stops only when all its paths have ended.

// A separate loop over whole groups of steps saves much time if a step has few draws, but compiles slowly if many.
constexpr bool WHOLE_GROUPS = GROUP > 1 && WIDTH <= 3;

// Asking for only one block at a time lets the compiler keep Philox's keys in registers.
extern "C" __global__ void __launch_bounds__(THREADS, 1) program(
    u64 first_path, unsigned paths, unsigned steps, unsigned dates,
    unsigned first_step, unsigned last_step, unsigned first_date, unsigned last_date,
    const u64* __restrict__ seeds, const unsigned* __restrict__ fixings,
    const StepRow* __restrict__ step_rows, const StepFixed* __restrict__ step_fixed,
    const DateRow* __restrict__ date_rows, const DateFixed* __restrict__ date_fixed,
    const Saved* __restrict__ first_state, const real* __restrict__ stored,
    Saved* saved, Partial* partials, double* each_path) {
  const unsigned thread = blockIdx.x * blockDim.x + threadIdx.x, warps = (paths + WARP - 1) / WARP;
  const u64 cell = blockIdx.y, seed = seeds[cell];
  const unsigned index = min(thread, paths - 1);  // The last block is filled up with repeats.
  const u64 number = first_path + index;
  const StepRow* step_row = step_rows + cell * steps + first_step;
  const DateRow *date_row = date_rows + cell * dates + first_date, *last_row = date_rows + (cell + 1) * dates - 1;
  step_fixed += cell, date_fixed += cell;

  const unsigned columns = (last_date - first_date) * DATED_COLUMNS + (last_step == steps ? FINAL_COLUMNS : 0);
  Reports reports = {
      each_path ? reinterpret_cast<char*>(each_path + u64(first_date) * DATED_COLUMNS * paths + index)
                : reinterpret_cast<char*>(partials + (cell * warps + thread / WARP) * columns),
      each_path != nullptr, paths, thread < paths, thread < paths && thread % WARP == 0};

  saved += cell * paths + index;
  const Saved* before = first_step ? saved : first_state + cell;
  Path path;
  Own own;
  copy(path, before->path), copy(own, before->own);

  const auto warp_goes_on = [&] { return __any_sync(WHOLE_WARP, reports.counts && goes_on(own, path)); };
  const auto step_by = [&](const Group& group, int place) {
    const real *draws = group.draws + place * WIDTH, *spare = group.spare + place * SPARE_WIDTH;
    take_step(path, draws, spare, fetch(step_row++, 0), *step_fixed);
  };

  Group group = {};
  const unsigned stop_date = min(last_date, dates - 1);  // The last fixing of all has code of its own.
  unsigned step = first_step, date = first_date;
#pragma unroll 1
  while (warp_goes_on()) {
    const unsigned stop = min(fixings[date] + 1, last_step);
#pragma unroll 1
    while (step < stop) {
      if (WHOLE_GROUPS && step % GROUP == 0 && step + GROUP <= stop) {
        unsigned whole_group = step / GROUP;
#pragma unroll 1
        do {
          Group whole;
          whole.fill(seed, number, whole_group, stored + index, paths);
          EACH(place, GROUP) step_by(whole, place);
        } while (++whole_group < stop / GROUP && (!ENDS_BETWEEN_FIXINGS || warp_goes_on()));
        step = GROUP * whole_group;
      } else {
        if (step % GROUP == 0) group.fill(seed, number, step / GROUP, stored + index, paths);
        step_by(group, UNROLLED ? 0 : step % GROUP);
        if constexpr (UNROLLED) group.shift();
        ++step;
      }
      if (ENDS_BETWEEN_FIXINGS && !warp_goes_on()) break;
    }
    if (date == stop_date) break;
    fix(own, path, *date_row++, *date_fixed, reports);
    reports.advance(DATED_COLUMNS);
    ++date;
  }

  reports.skip((stop_date - date) * DATED_COLUMNS);
  if (last_step < steps) {
    if (reports.counts) copy(saved->path, path), copy(saved->own, own);
    return;
  }
  last_fix(own, path, *last_row, *date_fixed, reports);
  reports.advance(DATED_COLUMNS);
  finish(own, path, *last_row, *date_fixed, reports);
}
