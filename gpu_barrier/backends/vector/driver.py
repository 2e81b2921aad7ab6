"""The driver is the compiled loop that runs a program over a batch, as `cpu_fallback/runner.py` does.

It takes one tile of paths at a time through all the time steps, so that the tile's state and draws stay in
the cache. It is the same for every program, whose functions it calls by their addresses. Its memory is in
lines: each holds one number for each path of the tile, and is `stride` paths long.
"""

from typing import Generic, NamedTuple, TypeVar

from cpu_fallback.jobs import GROUP, SPARE_BLOCKS
from gpu_barrier.backends.vector.builder import Integer, Operand, ScalarBuilder, Variable
from gpu_barrier.backends.vector.printer import ADJOINT_PLACES, PLACES

Word = TypeVar("Word")


class Run(NamedTuple, Generic[Word]):
    """A run tells the driver about one simulation, in 64-bit words."""

    seed: Word
    tile: Word
    stride: Word
    steps: Word
    dates: Word
    width: Word
    spare_width: Word
    """The numbers of draws and of spare draws in each time step."""
    draw_bytes: Word
    drop_cost: Word
    """The cost of dropping the ended paths, in draws for each path. Zero means that they are never
    dropped."""
    cell_count: Word
    line_count: Word
    step_row_bytes: Word
    state_bytes: Word

    # The addresses of functions.
    normals: Word
    spare_normals: Word
    step: Word
    goes_on: Word

    # The addresses of tables.
    fixings: Word
    """The step that each fixing follows, and then one more that is never reached."""
    step_rows: Word
    step_fixed: Word
    cells: Word
    lines: Word
    """The offset and the item size of each line whose entries move when ended paths are dropped."""
    first_state: Word

    # Offsets in the scratch memory, which starts with the state of the path.
    numbers: Word
    counted: Word
    """A line of flags for the lanes that hold a path. The next two lines flag the paths that go on, and those
    that have ended."""
    draws: Word
    spare: Word
    key: Word


class Cell(NamedTuple, Generic[Word]):
    """A cell tells the driver about one of the rules that share the paths."""

    fix: Word
    last_fix: Word
    finish: Word
    date_rows: Word
    date_row_bytes: Word
    date_fixed: Word
    own: Word
    """The offset of the rule's state in the scratch memory."""
    out: Word
    """The offset of the rule's reports in the output, where each fixing takes `dated_bytes`."""
    dated_bytes: Word


def text() -> str:
    """Return the LLVM text of the driver.

    Its argument `stored` is the address of all the draws, for a batch that is one tile. If that is zero, the
    driver generates the draws as it goes.
    """
    names = "run", "first_path", "paths", "scratch", "out", "stored"
    builder = ScalarBuilder()
    _Driver(builder, *(Integer(builder, f"%{name}") for name in names)).walk_tiles()
    return builder.function(f"@driver({', '.join(f'i64 %{name}' for name in names)}) nounwind")


def caller_text() -> str:
    """Return the LLVM text of the loop for `tape.py`, which calls each listed function on its addresses."""
    b, words = ScalarBuilder(), 1 + len(ADJOINT_PLACES)
    calls, count, paths = (Integer(b, f"%{name}") for name in ("calls", "count", "paths"))
    with b.each(0, count) as call:
        function, *addresses = (b.load(calls + (call * words + word) * 8) for word in range(words))
        b.call(function, paths, 1, paths, *addresses)
    return b.function("@caller(i64 %calls, i64 %count, i64 %paths) nounwind")


class _Driver:
    """This class emits the driver's instructions. Its methods write code, and run nothing."""

    def __init__(self, builder: ScalarBuilder, run: Integer, *arguments: Integer) -> None:
        self.b = builder
        self.first_path, self.paths, self.scratch, self.out, self.stored = arguments
        self.run: Run[Integer] = Run(*self._words(run, len(Run._fields)))
        self.counted = self.scratch + self.run.counted
        self.count = builder.variable(0)
        """The number of paths still in the tile. They fill its first lanes."""

    def walk_tiles(self) -> None:
        b, run = self.b, self.run
        with b.each(0, self.paths, run.tile) as first:
            self._start_tile(first)
            step, date, wasted = b.variable(0), b.variable(0), b.variable(0)
            with b.as_long_as(lambda: (step < run.steps) & (self.count > 0)):
                self._walk_group(step, date)
                with b.when((run.drop_cost > 0) & (step < run.steps)):
                    self._drop_ended(wasted, b.least(run.steps - step, GROUP))
            with b.when(self.count > 0):
                self._finish(self.counted)

    def _start_tile(self, first: Integer) -> None:
        b, run = self.b, self.run
        self.count.set(b.least(run.tile, self.paths - first))
        b.copy(self.scratch, run.first_state, run.state_bytes)
        with b.each(0, run.stride) as lane:
            b.store(self.scratch + run.numbers + lane * 8, self.first_path + first + lane)
            b.store(self.counted + lane, lane < self.count, size=1)

    def _walk_group(self, step: Variable, date: Variable) -> None:
        b, run = self.b, self.run
        first, end = step + 0, b.least(run.steps, step + GROUP)
        step_bytes, spare_bytes = (
            run.stride * run.draw_bytes * width for width in (run.width, run.spare_width)
        )
        draws, spare = self.scratch + run.draws, self.scratch + run.spare
        with b.when(self.stored.equals(0)):
            self._draw(run.normals, draws, run.width, first, end, 0)
        with b.when(run.spare_width > 0):
            self._draw(run.spare_normals, spare, run.spare_width, first, end, SPARE_BLOCKS)
        draws = b.choose(self.stored, self.stored + first * step_bytes, draws)

        def next_fixing() -> Integer:
            return b.load(run.fixings + date * 8)

        with b.as_long_as(lambda: step < end):
            stop, taken = b.least(end, next_fixing() + 1), step - first
            self._call(
                run.step,
                stop - step,
                row=run.step_rows + step * run.step_row_bytes,
                fixed=run.step_fixed,
                draws=draws + taken * step_bytes,
                spare=spare + taken * spare_bytes,
            )
            step.set(stop)
            with b.as_long_as(lambda: next_fixing() < step):
                with b.each(0, run.cell_count) as number:
                    cell = self._cell(number)
                    fix = b.choose(date + 1 < run.dates, cell.fix, cell.last_fix)
                    self._report(fix, cell, date, date, self.counted)
                date.set(date + 1)

    def _draw(
        self,
        normals: Integer,
        target: Integer,
        width: Integer,
        first: Integer,
        end: Integer,
        first_block: int,
    ) -> None:
        b, run, key = self.b, self.run, self.scratch + self.run.key
        step_bytes = width * run.draw_bytes  # A block gives 16 bytes of draws.
        b.store(key, first * step_bytes // 16 + first_block)
        b.store(key + 8, run.seed)
        blocks = ((end - first) * step_bytes + 15) // 16
        self._call(normals, blocks, fixed=key, path=self.scratch + run.numbers, draws=target)

    def _drop_ended(self, wasted: Variable, next_steps: Integer) -> None:
        """Finish and drop the ended paths, once the draws wasted on them have cost as much as that would."""
        b, run = self.b, self.run
        going, ended = self.counted + run.stride, self.counted + run.stride * 2
        self._call(run.goes_on, 1, own=self.scratch + self._cell(0).own, out=going, mask=self.counted)
        left = b.variable(0)
        with b.each(0, self.count, 8) as lane:  # The product adds up eight flags in its top byte.
            left.set(left + b.load(going + lane) * 0x0101010101010101 // 2**56)
        wasted.set(wasted + (self.count - left) * next_steps * run.width)
        with b.when(b.choose(left, wasted > run.drop_cost * self.count, 1)):
            self._finish(ended)
            with b.each(0, run.line_count) as line:
                offset, item_size = self._words(run.lines + line * 16, 2)
                for size in (1, 4, 8):
                    with b.when(item_size.equals(size)):
                        self._close_up(self.scratch + offset, size, going)
            with b.each(left, self.count) as lane:
                b.store(self.counted + lane, 0, size=1)
            self.count.set(left)
            wasted.set(0)

    def _close_up(self, line: Integer, size: int, going: Integer) -> None:
        """Move the entries of the paths that go on to the front of a line, with no branch.

        Lines have room for the lanes past the last path, so this takes eight entries at a time.
        """
        b, kept = self.b, self.b.variable(0)
        with b.each(0, self.count, 8) as first:
            for lane in (first + each for each in range(8)):
                b.store(line + kept * size, b.load(line + lane * size, size), size)
                kept.set(kept + b.load(going + lane, size=1))

    def _finish(self, mask: Integer) -> None:
        with self.b.each(0, self.run.cell_count) as number:
            cell = self._cell(number)
            self._report(cell.finish, cell, self.run.dates - 1, self.run.dates, mask)

    def _report(
        self, function: Integer, cell: Cell[Integer], date: Integer, place: Integer, mask: Integer
    ) -> None:
        self._call(
            function,
            1,
            row=cell.date_rows + date * cell.date_row_bytes,
            fixed=cell.date_fixed,
            own=self.scratch + cell.own,
            out=self.out + cell.out + place * cell.dated_bytes,
            mask=mask,
        )

    def _call(self, function: Integer, rows: Operand, **addresses: Integer) -> None:
        addresses.setdefault("path", self.scratch)
        self.b.call(
            function, self.count, rows, self.run.stride, *(addresses.get(place, 0) for place in PLACES)
        )

    def _cell(self, number: Operand) -> Cell[Integer]:
        size = len(Cell._fields)
        return Cell(*self._words(self.run.cells + number * (8 * size), size))

    def _words(self, address: Integer, count: int) -> list[Integer]:
        return [self.b.load(address + 8 * each) for each in range(count)]
