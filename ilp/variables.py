"""The paper's two sets of variables, behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

from ilp import budgets
from ilp.backends.compat import Expression, Variable, linear
from ilp.backends.program import Program
from ilp.layout import Layout
from ilp.pairwise import PairRows, PeriodTerm


class Variables(ABC):
    """Binaries that choose a time in each node's window. Times count from the window's first, 0 in the paper."""

    letter = ""

    def __init__(self, program: Program, layout: Layout) -> None:
        self.program, self.layout, self.period = program, layout, layout.period
        self.binaries: dict[int, list[Variable]] = {}
        self.integers: dict[int, tuple[Variable, int]] = {}  # with the cycles that one unit stands for
        self._sums: dict[int, list[Expression]] = {}
        self._starts: dict[int, Expression] = {}
        for i, window in layout.windows.items():
            program.clock.check()
            if i in layout.loose:
                self.binaries[i], self.integers[i] = [], (program.variable(f"s_{i}", len(window) - 1), 1)
                continue
            width = self.width(len(window), self.period)
            program.note_coefficient(width)
            self.binaries[i] = [program.variable(f"{self.letter}_{i}_{t}", 1) for t in range(width)]
            program.add(linear((binary, 1) for binary in self.binaries[i]) == 1)  # equations 5, 10 and 15
            if len(window) > width:
                self.integers[i] = program.variable(f"k_{i}", (len(window) - 1) // self.period), self.period
                if len(window) % self.period:  # the last stage is a partial one
                    program.add(self.later(i, window.stop) <= 0)
        self.picked: dict[int, list[Variable]] = {}
        self.picked_in_slot: dict[int, list[dict[int, Variable]]] = {}  # by node, choice and slot
        for i, tables in layout.choices.items():
            self._add_choices(i, len(tables))

    def _add_choices(self, i: int, count: int) -> None:
        """u_i^{k,τ} is 1 if i starts in slot τ with choice k. Whole starts and whole picks make it whole."""
        program = self.program
        self.picked[i] = [program.variable(f"c_{i}_{k}", 1) for k in range(count)]
        if i in self.layout.loose:
            program.add(linear((picked, 1) for picked in self.picked[i]) == 1)
            return
        slots = [time % self.period for time in self.layout.windows[i][: self.period]]
        shares = [
            {slot: program.variable(f"u_{i}_{k}_{slot}", 1, integer=False) for slot in slots} for k in range(count)
        ]
        for slot in slots:
            in_slot = linear((binary, 1) for binary in self.in_slot(i, slot))
            program.add(linear((share[slot], 1) for share in shares) == in_slot)
        for picked, share in zip(self.picked[i], shares, strict=True):
            program.add(linear((variable, 1) for variable in share.values()) == picked)
        self.picked_in_slot[i] = shares

    @cached_property
    def pairs(self) -> PairRows:
        windows, period = self.layout.windows, PeriodTerm(self.program, self.period, self.period, varies=False)
        known = self.layout.lag

        def lag(i: int, j: int) -> int:
            return int(max(windows[j][0] - windows[i][-1], known(i, j))) if i != j else 0

        return PairRows(self.program, period, self.start, lag, self.picked)

    @staticmethod
    @abstractmethod
    def width(window: int, period: int) -> int:
        """How many binaries a window of this length needs."""

    @abstractmethod
    def later(self, i: int, time: int) -> Expression:
        """A step function of σ_i − time that never falls, and is at least 1 just when σ_i ≥ time."""

    @abstractmethod
    def step(self, difference: int) -> int:
        """The value of `later` when σ_i − time is this difference."""

    @abstractmethod
    def turns(self, i: int, slot: int) -> Expression:
        """⌈(σ_i − slot) / λ⌉: how often this slot has passed when i starts."""

    def start(self, i: int) -> Expression:
        """σ_i."""
        if i not in self._starts:
            terms = [(binary, t) for t, binary in enumerate(self.binaries[i]) if t]
            stage = [self.integers[i]] if i in self.integers else []
            self._starts[i] = linear(terms + stage, self.layout.windows[i].start)
        return self._starts[i]

    def in_slot(self, i: int, slot: int, choice: int | None = None) -> list[Variable]:
        """The variables that put node i into a slot: with any choice, or with this one."""
        if choice is not None:
            shares = self.picked_in_slot[i][choice]
            return [shares[slot % self.period]] if slot % self.period in shares else []
        return self.binaries[i][(slot - self.layout.windows[i].start) % self.period :: self.period]

    def sum_from(self, i: int, first: int) -> Expression:
        """The sum of node i's binaries from this one on."""
        binaries = self.binaries[i]
        if not 0 < first < len(binaries):
            return linear([], int(first <= 0))
        if i not in self._sums:
            sums = self._sums[i] = [linear([])] * (len(binaries) + 1)
            for t in reversed(range(1, len(binaries))):
                sums[t] = sums[t + 1] + binaries[t]
                if len(binaries) > budgets.LONGEST_SUM:
                    name = self.program.variable(f"from_{i}_{t}", 1, integer=self.layout.long_holds)
                    self.program.add(sums[t] == name)
                    sums[t] = linear([(name, 1)])
        return self._sums[i][first]

    def read_picks(self, values: Sequence[float]) -> dict[int, int]:
        shares = {i: [values[self.program.column[each.name]] for each in picked] for i, picked in self.picked.items()}
        return {i: each.index(max(each)) for i, each in shares.items()}

    def read(self, values: Sequence[float]) -> dict[int, int]:
        """The start of each node in an integer solution."""
        column, starts = self.program.column, {}
        for i, binaries in self.binaries.items():
            chosen = [values[column[binary.name]] for binary in binaries]
            starts[i] = self.layout.windows[i].start + (chosen.index(max(chosen)) if chosen else 0)
            if i in self.integers:
                starts[i] += round(values[column[self.integers[i][0].name]]) * self.integers[i][1]
        return starts


class SlotVariables(Variables):
    """Eichenberger and Davidson's decomposition σ_i = k_i λ + Σ τ y_i^τ."""

    letter = "y"

    @staticmethod
    def width(window: int, period: int) -> int:
        return min(window, period)

    def later(self, i: int, time: int) -> Expression:
        """⌊(σ_i − time) / λ⌋ + 1, which is k_i + Σ_{x ≥ τ} y_i^x for a time τ in the first stage."""
        stages, slot = divmod(time - self.layout.windows[i].start, self.period)
        expression = self.sum_from(i, slot) - stages
        return expression + self.integers[i][0] if i in self.integers else expression

    def step(self, difference: int) -> int:
        return difference // self.period + 1

    def turns(self, i: int, slot: int) -> Expression:
        return self.later(i, slot + 1)


class TimeVariables(Variables):
    """Dupont de Dinechin's time-indexed binaries, σ_i = Σ t x_i^t."""

    letter = "x"

    @staticmethod
    def width(window: int, period: int) -> int:
        return window

    def later(self, i: int, time: int) -> Expression:
        """Σ_{h ≥ time} x_i^h, clipped to the horizon."""
        return self.sum_from(i, time - self.layout.windows[i].start)

    def step(self, difference: int) -> int:
        return int(difference >= 0)

    def turns(self, i: int, slot: int) -> Expression:
        times = zip(self.binaries[i], self.layout.windows[i], strict=True)
        return linear((binary, -((slot - time) // self.period)) for binary, time in times)
