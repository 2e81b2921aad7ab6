// This kernel runs each path forwards and then through the adjoint pass, and sums the derivatives of its value in
// the numbers of the tables. The program's own types and functions, from printer.py, come before this file.
// cpu_fallback/adjoint_runner.py does the same in numpy.
//
// The time steps and the fixings are one list of events, cut into stretches of `span`. The forward pass leaves a
// checkpoint at the start of each stretch. The adjoint pass runs each stretch again, with a tape, and then carries
// the derivatives back through it. So a path keeps only about twice the square root of the number of events.

// A slot of the tape holds the state before one event, and the draws if that event is a time step.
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
  if (index >= paths) return;  // Paths come in whole warps, so all of a warp's lanes return or none do.
  const u64 cell = blockIdx.y, seed = seeds[cell], threads = u64(gridDim.y) * paths;
  step_rows += cell * steps, date_rows += cell * dates, step_fixed += cell, date_fixed += cell;
  checkpoints += cell * paths + index, tape += cell * paths + index;

  const u64 first_date = FIXED_SUMS + u64(steps) * STEP_SUMS, columns = first_date + u64(dates) * DATE_SUMS;
  words += cell * 2 * (columns + 1);
  const Sums fixed_sums = {words, words + 2 * columns, *scale};

  Saved now;
  Derivatives derivatives = {};
  derivatives.value_ = 1;
  copy(now, first_state[cell]);
  const unsigned count = steps + dates - 1, stretches = (count + span - 1) / span;
#pragma unroll 1
  for (unsigned visit = 0; visit < 2 * stretches - 1; ++visit) {
    const bool is_adjoint = visit + 1 >= stretches;
    const unsigned stretch = is_adjoint ? 2 * stretches - 2 - visit : visit;
    const unsigned first = stretch * span, length = min(span, count - first);
    if (visit < stretches) copy(checkpoints[stretch * threads], now);
    else copy(now, checkpoints[stretch * threads]);

    Group group = {};
    unsigned drawn = ~0u;
#pragma unroll 1
    for (unsigned place = 0; place < length; ++place) {
      const unsigned event = events[first + place], row = event / 2;
      Slot& slot = tape[place * threads];
      if (is_adjoint) copy(slot.before, now);
      if (event % 2) {
        fix(now.own, now.path, date_rows[row], *date_fixed);
        continue;
      }
      if (drawn != row / GROUP) group.fill(seed, first_path + index, drawn = row / GROUP, stored + index, paths);
      const real *draws = group.draws + row % GROUP * WIDTH, *spare = group.spare + row % GROUP * SPARE_WIDTH;
      if (is_adjoint) {
        EACH(each, WIDTH) slot.draws[each] = draws[each];
        EACH(each, SPARE_WIDTH) slot.spare[each] = spare[each];
      }
      take_step(now.path, draws, spare, step_rows[row], *step_fixed);
    }
    if (!is_adjoint) continue;

    if (visit + 1 == stretches) {
      const Sums row_sums = fixed_sums.from(columns - DATE_SUMS);
      adjoint_last(derivatives, now.own, now.path, date_rows[dates - 1], *date_fixed, row_sums, fixed_sums);
    }
#pragma unroll 1
    for (unsigned place = length; place--;) {
      const unsigned event = events[first + place], row = event / 2;
      const Slot& slot = tape[place * threads];
      if (event % 2) {
        const Sums row_sums = fixed_sums.from(first_date + u64(row) * DATE_SUMS);
        adjoint_fixing(
            derivatives, slot.before.own, slot.before.path, date_rows[row], *date_fixed, row_sums, fixed_sums);
      } else {
        const Sums row_sums = fixed_sums.from(FIXED_SUMS + u64(row) * STEP_SUMS);
        adjoint_step(
            derivatives, slot.before.path, slot.draws, slot.spare, step_rows[row], *step_fixed, row_sums, fixed_sums);
      }
    }
  }
  adjoint_start(derivatives, fixed_sums);
}
