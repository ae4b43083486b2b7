"""The paper's two encodings of a start time σ_i: slot binaries with an integer stage, and time-indexed binaries."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ilp import budgets
from ilp.backends.compat import Expression, Variable, linear, sum_of
from ilp.backends.program import IntegerProgram
from ilp.model_data import ModelData


class StartVariables(ABC):
    """The variables that choose a start in each node's window. Times count from the window's first, 0 in the paper."""

    letter = ""

    def __init__(self, program: IntegerProgram, data: ModelData, integer_sums: bool = False) -> None:
        """Begin without variables. `integer_sums` makes running sums integers, on which a solver may branch."""
        self.program, self.data, self.period, self._integer_sums = program, data, data.period, integer_sums
        self.binaries: dict[int, list[Variable]] = {}
        self.integers: dict[int, tuple[Variable, int]] = {}  # the general integer in σ_i and its coefficient: k_i and λ
        self.picked: dict[int, list[Variable]] = {}  # c_i^k
        self._picked_in_slot: dict[int, list[dict[int, Variable]]] = {}  # u_i^{k,τ}
        self._sums: dict[int, list[Expression]] = {}
        self._starts: dict[int, Expression] = {}

    def add_start(self, i: int) -> None:
        """Add the binaries of node i, which sum to 1 (equations 5, 10 and 15), and its stage k_i if it needs one."""
        program, window = self.program, self.data.windows[i]
        width = self.width(len(window), self.period)
        program.note_coefficient(width)
        self.binaries[i] = program.exactly_one(f"{self.letter}_{i}", width)
        if len(window) > width:
            self.integers[i] = program.variable(f"k_{i}", (len(window) - 1) // self.period), self.period
            if len(window) % self.period:  # the last stage is a partial one
                program.add(self.later(i, window.stop) <= 0)

    def add_choices(self, i: int) -> None:
        """Σ_k u_i^{k,τ} = y_i^τ and Σ_τ u_i^{k,τ} = c_i^k, where u is 1 if i starts in slot τ with choice k.

        Integral y and c make u integral.
        """
        program, count = self.program, len(self.data.choices[i])
        self.picked[i] = [program.variable(f"c_{i}_{k}", 1) for k in range(count)]
        slots = [time % self.period for time in self.data.windows[i][: self.period]]
        u = [{slot: program.variable(f"u_{i}_{k}_{slot}", 1, integer=False) for slot in slots} for k in range(count)]
        for slot in slots:
            program.add(sum_of(by_slot[slot] for by_slot in u) == sum_of(self.in_slot(i, slot)))
        for picked, by_slot in zip(self.picked[i], u, strict=True):
            program.add(sum_of(by_slot.values()) == picked)
        self._picked_in_slot[i] = u

    @staticmethod
    @abstractmethod
    def width(window: int, period: int) -> int:
        """The number of binaries that a window of this length needs."""

    @abstractmethod
    def later(self, i: int, time: int) -> Expression:
        """A non-decreasing step function of σ_i − time, which is at least 1 if and only if σ_i ≥ time."""

    @abstractmethod
    def wraps(self, i: int, slot: int) -> Expression:
        """N_i(τ) = ⌈(σ_i − τ) / λ⌉, the number of times that the slot τ has passed when i starts."""

    def times(self, i: int) -> range:
        """The times that the binaries of node i stand for."""
        return self.data.windows[i][: len(self.binaries[i])]

    def start(self, i: int) -> Expression:
        """The start σ_i as a linear expression."""
        if i not in self._starts:
            terms = [(binary, t) for t, binary in enumerate(self.binaries[i]) if t]
            stage = [self.integers[i]] if i in self.integers else []
            self._starts[i] = linear(terms + stage, self.data.windows[i].start)
        return self._starts[i]

    def in_slot(self, i: int, slot: int, choice: int | None = None) -> list[Variable]:
        """The variables whose sum y_i^τ is 1 if node i starts in a slot: with any choice, or with the given one."""
        if choice is not None:
            shares = self._picked_in_slot[i][choice]
            return [shares[slot % self.period]] if slot % self.period in shares else []
        return self.binaries[i][(slot - self.data.windows[i].start) % self.period :: self.period]

    def sum_from(self, i: int, first: int) -> Expression:
        """The sum of node i's binaries from `first` on. Long sums get a running-sum variable for each term."""
        binaries = self.binaries[i]
        if not 0 < first < len(binaries):
            return linear([], int(first <= 0))
        if i not in self._sums:
            sums = self._sums[i] = [linear([])] * (len(binaries) + 1)
            for t in reversed(range(1, len(binaries))):
                sums[t] = sums[t + 1] + binaries[t]
                if len(binaries) > budgets.LONGEST_SUM:
                    name = self.program.variable(f"from_{i}_{t}", 1, integer=self._integer_sums)
                    self.program.add(sums[t] == name)
                    sums[t] = linear([(name, 1)])
        return self._sums[i][first]

    def read_picks(self, values: Sequence[float]) -> dict[int, int]:
        return {i: self.program.chosen(picked, values) for i, picked in self.picked.items()}

    def read(self, values: Sequence[float]) -> dict[int, int]:
        """The start of each node in an integer solution."""
        starts = {i: self.data.windows[i][self.program.chosen(each, values)] for i, each in self.binaries.items()}
        for i, (integer, coefficient) in self.integers.items():
            starts[i] += coefficient * round(values[self.program.column[integer.name]])
        return starts


class SlotVariables(StartVariables):
    """Eichenberger and Davidson's decomposition σ_i = k_i λ + Σ τ y_i^τ."""

    letter = "y"

    @staticmethod
    def width(window: int, period: int) -> int:
        return min(window, period)

    def later(self, i: int, time: int) -> Expression:
        """⌊(σ_i − time) / λ⌋ + 1, which is k_i + Σ_{x ≥ τ} y_i^x for a time τ in the first stage."""
        stages, slot = divmod(time - self.data.windows[i].start, self.period)
        expression = self.sum_from(i, slot) - stages
        return expression + self.integers[i][0] if i in self.integers else expression

    def wraps(self, i: int, slot: int) -> Expression:
        return self.later(i, slot + 1)


class TimeIndexedVariables(StartVariables):
    """Dupont de Dinechin's time-indexed binaries, σ_i = Σ t x_i^t."""

    letter = "x"

    @staticmethod
    def width(window: int, period: int) -> int:
        return window

    def later(self, i: int, time: int) -> Expression:
        """Σ_{h ≥ time} x_i^h, clipped to the horizon."""
        return self.sum_from(i, time - self.data.windows[i].start)

    def wraps(self, i: int, slot: int) -> Expression:
        times = zip(self.binaries[i], self.data.windows[i], strict=True)
        return linear((binary, -((slot - time) // self.period)) for binary, time in times)
