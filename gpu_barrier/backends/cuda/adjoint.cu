// Walks each path forwards and then backwards, and sums the slopes of its value in the numbers of the tables.
// printer.py puts the program's own types and functions before this. cpu_fallback/backward.py does the same job.
//
// The steps and the fixings are one list of events, cut into stretches of `span`. The way there leaves a checkpoint
// at the start of each stretch. The way back walks each stretch again, with a tape, and then takes the slopes back
// through it. So a path needs memory for only twice the root of the events.

// What an event found.
struct Slot { Saved before; real draws[WIDTH], spare[SPARE_WIDTH + 1]; };
static_assert(sizeof(Slot) == SLOT_BYTES);

extern "C" __global__ void __launch_bounds__(THREADS, 1) adjoint(
    u64 first_path, unsigned paths, unsigned steps, unsigned dates, unsigned span,
    const u64* __restrict__ seeds, const unsigned* __restrict__ events,
    const StepRow* __restrict__ step_rows, const StepFixed* __restrict__ step_fixed,
    const DateRow* __restrict__ date_rows, const DateFixed* __restrict__ date_fixed,
    const Saved* __restrict__ first_state, const real* __restrict__ stored, const double* __restrict__ scale,
    Saved* checkpoints, Slot* tape, u64* words) {
  const unsigned index = blockIdx.x * blockDim.x + threadIdx.x;
  if (index >= paths) return;  // Whole warps do, or none of their lanes.
  const u64 cell = blockIdx.y, seed = seeds[cell], threads = u64(gridDim.y) * paths;
  step_rows += cell * steps, date_rows += cell * dates, step_fixed += cell, date_fixed += cell;
  checkpoints += cell * paths + index, tape += cell * paths + index;

  const u64 first_date = FIXED_SUMS + u64(steps) * STEP_SUMS, columns = first_date + u64(dates) * DATE_SUMS;
  words += cell * 2 * (columns + 1);
  const Sums fixed_sums = {words, words + 2 * columns, *scale};

  Saved now;
  Slopes slopes = {};
  slopes.value_ = 1;
  copy(now, first_state[cell]);
  const unsigned count = steps + dates - 1, stretches = (count + span - 1) / span;
#pragma unroll 1
  for (unsigned visit = 0; visit < 2 * stretches - 1; ++visit) {
    const bool returns = visit + 1 >= stretches;
    const unsigned stretch = returns ? 2 * stretches - 2 - visit : visit;
    const unsigned first = stretch * span, length = min(span, count - first);
    if (visit < stretches) copy(checkpoints[stretch * threads], now);
    else copy(now, checkpoints[stretch * threads]);

    Group group = {};
    unsigned drawn = ~0u;
#pragma unroll 1
    for (unsigned place = 0; place < length; ++place) {
      const unsigned event = events[first + place], row = event / 2;
      Slot& slot = tape[place * threads];
      if (returns) copy(slot.before, now);
      if (event % 2) {
        fix(now.own, now.path, date_rows[row], *date_fixed);
        continue;
      }
      if (drawn != row / GROUP) group.fill(seed, first_path + index, drawn = row / GROUP, stored + index, paths);
      const real *draws = group.draws + row % GROUP * WIDTH, *spare = group.spare + row % GROUP * SPARE_WIDTH;
      if (returns) {
        EACH(each, WIDTH) slot.draws[each] = draws[each];
        EACH(each, SPARE_WIDTH) slot.spare[each] = spare[each];
      }
      take_step(now.path, draws, spare, step_rows[row], *step_fixed);
    }
    if (!returns) continue;

    if (visit + 1 == stretches) {
      const Sums row_sums = fixed_sums.from(columns - DATE_SUMS);
      back_last(slopes, now.own, now.path, date_rows[dates - 1], *date_fixed, row_sums, fixed_sums);
    }
#pragma unroll 1
    for (unsigned place = length; place--;) {
      const unsigned event = events[first + place], row = event / 2;
      const Slot& slot = tape[place * threads];
      if (event % 2) {
        const Sums row_sums = fixed_sums.from(first_date + u64(row) * DATE_SUMS);
        back_fixing(slopes, slot.before.own, slot.before.path, date_rows[row], *date_fixed, row_sums, fixed_sums);
      } else {
        const Sums row_sums = fixed_sums.from(FIXED_SUMS + u64(row) * STEP_SUMS);
        back_step(slopes, slot.before.path, slot.draws, slot.spare, step_rows[row], *step_fixed, row_sums, fixed_sums);
      }
    }
  }
  back_start(slopes, fixed_sums);
}
