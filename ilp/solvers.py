"""Running a program on HiGHS, CBC or any other solver that PuLP knows, and reading its answer strictly."""

import inspect
import math
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pulp

from ilp import compat
from ilp.program import Program
from rcmsp.errors import InputError, unknown
from rcmsp.highs import run_highs

Found = Callable[[Sequence[float]], int]  # takes a solution, and returns the exact value of its schedule

SIMPLEX_ROWS = 20_000  # larger relaxations solve several times faster by the interior-point method


@dataclass(frozen=True)
class Outcome:
    """`bound` is a lower bound on the objective: +inf if the program is infeasible, −inf if nothing is known."""

    bound: float
    solved: bool = False


def whole_bound(bound: float) -> int:
    """The least integer that a floating-point lower bound still proves, leaving room for its error."""
    return math.ceil(bound - 1e-4 - 1e-9 * abs(bound))


@dataclass(frozen=True)
class Solver:
    name: str = "highs"
    workers: int = 1
    seed: int = 0

    def check(self) -> None:
        """Raise `InputError` unless the solver can be used here."""
        if self.name.lower() != "highs" and not self._pulp_solver(1).available():
            hint = "; get it with: pip install 'pulp[cbc]'" if self.name.lower() == "cbc" else ""
            raise InputError(f"the solver {self.name!r} is not installed{hint}")

    def run(self, program: Program, found: Found, watch: bool = False) -> Outcome:
        """Solve within the program's clock. `found` gets the best solution, and with `watch` those before it."""
        if self.name.lower() == "highs":
            return self._run_highs(program, found, watch)
        return self._run_pulp(program, found)

    def _run_highs(self, program: Program, found: Found, watch: bool) -> Outcome:
        highs = program.to_highs()
        highs.setOptionValue("mip_rel_gap", 0.0)  # by default HiGHS calls a gap of 1e-4 optimal
        highs.setOptionValue("random_seed", self.seed)
        if not program.integral and len(program.constraints) > SIMPLEX_ROWS:
            highs.setOptionValue("solver", "ipm")  # with crossover, so the value is still that of a basis
        if watch:
            highs.cbMipImprovingSolution.subscribe(lambda event: found(list(event.data_out.mip_solution)))
        status = run_highs(highs, program.clock, self.workers).name
        info, constant = highs.getInfo(), program.objective.constant
        if status in ("kInfeasible", "kUnboundedOrInfeasible"):  # no cost and no variable is negative
            return Outcome(math.inf)
        if status not in ("kOptimal", "kTimeLimit"):
            raise RuntimeError(f"HiGHS stopped with the status {status}")
        solved = info.primal_solution_status == 2
        if solved:
            found(highs.getSolution().col_value)
        if program.integral:
            return Outcome(constant + info.mip_dual_bound if info.mip_dual_bound < math.inf else -math.inf, solved)
        return Outcome(constant + info.objective_function_value if status == "kOptimal" else -math.inf, solved)

    def _run_pulp(self, program: Program, found: Found) -> Outcome:
        problem, clock = program.to_pulp(), program.clock
        clock.check()
        given = clock.left()
        solver = self._pulp_solver(given)
        with tempfile.TemporaryDirectory() as solver.tmpDir:
            try:
                finished, solved = compat.solve(problem, solver)
            except pulp.PulpSolverError as error:
                clock.check()
                raise RuntimeError(f"{self.name} failed: {error}") from error
        # CBC reports "infeasible" when its time runs out in preprocessing, and GLPK's incumbent reads as optimal.
        # CBC's own clock also runs out early, so a refutation must come within half the time.
        finished = finished and clock.left() >= given * (0.02 if solved else 0.5)
        values = [variable.varValue or 0.0 for variable in program.variables]
        if solved:
            found(values)
        if finished and not solved:
            return Outcome(math.inf)
        # An unknown solver may stop at a gap of its own, so its optimum is no bound: the caller asks for a better one.
        if finished and (self.name.lower() == "cbc" or not program.integral):
            return Outcome(program.objective.constant + float(program.costs() @ values), solved)
        return Outcome(-math.inf, solved)

    def _pulp_solver(self, seconds: float) -> Any:
        limit = None if math.isinf(seconds) else seconds
        if self.name.lower() == "cbc":
            threads = self.workers if self.workers > 1 else None
            seeds = [f"randomCbcSeed {self.seed + 1}"]  # 0 would take the time of day
            return compat.cbc(msg=False, timeLimit=limit, gapRel=0, threads=threads, options=seeds)
        names = {name.lower(): name for name in pulp.listSolvers()}
        if self.name.lower() not in names:
            raise InputError(unknown("solver", self.name, ["highs", "cbc", *names.values()]))
        kind = type(pulp.getSolver(names[self.name.lower()], msg=False))
        wanted = {"timeLimit": limit and math.ceil(limit), "gapRel": 0, "threads": self.workers}
        accepted = inspect.signature(kind).parameters
        return kind(msg=False, **{key: value for key, value in wanted.items() if key in accepted})
