"""Running a program on HiGHS, CBC or any other solver that PuLP knows, and reading its answer strictly."""

import inspect
import math
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import pulp

from ilp import budgets
from ilp.backends import compat
from ilp.backends.numerics import NumericalLimits, limits_of
from ilp.backends.parameters import doubt_about, set_highs_options
from ilp.backends.program import IntegerProgram
from rcmsp.errors import InputError, shown, unknown
from rcmsp.runtime.clock import Clock
from rcmsp.runtime.highs import has_solution, run_highs

OnSolution = Callable[[Sequence[float]], int]  # takes a solution, and returns the exact value of its schedule

BOUND_ERROR = 1e-4  # by which a solver's lower bound may be too high
SPARE_AFTER_OPTIMUM = 0.02  # the share of its time that a solver must leave for its claim to count
SPARE_AFTER_REFUTATION = 0.5
PROBING_RULE = 1 << 15  # its bit among the rules of HiGHS's presolve
EARLY_BRANCHING = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,  # no strong branching
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1,
    "mip_pool_age_limit": 0,
}
# A limit on nodes counts as one on solutions. Only a user's parameters set the last three.
STOPPED_AT_A_LIMIT = ("kTimeLimit", "kSolutionLimit", "kIterationLimit", "kObjectiveBound", "kObjectiveTarget")
PRINTED_DIGITS = 8  # of each value in CBC's solution files; the last digit of their sum is not sure


@dataclass(frozen=True)
class IlpOutcome:
    """The outcome of one call of a MIP or LP solver.

    `bound` is a lower bound on the objective: +inf if the program is infeasible, −inf if nothing is known.
    """

    bound: float
    solved: bool = False
    doubt: str = ""  # why the solver's claim is no proof
    effort: Mapping[str, int] = field(default_factory=dict)  # the `nodes` of branch and bound, if the solver says


def integer_bound(bound: float, error: float = BOUND_ERROR) -> float:
    """The least integer that a floating-point lower bound still proves, leaving room for its error."""
    return bound if math.isinf(bound) else math.ceil(bound - error - 1e-9 * abs(bound))


@dataclass(frozen=True)
class MipSolver:
    """An ILP solver by its name, with the threads, the seed and any parameters of a user's that it is given."""

    name: str = "highs"
    workers: int = 1
    seed: int = 0
    parameters: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def check(self) -> None:
        """Raise `InputError` unless the solver can be used here."""
        if not self.is_highs and not self._pulp_solver(1).available():
            hint = "; get it with: pip install 'pulp[cbc]'" if self.name.lower() == "cbc" else ""
            raise InputError(f"the solver {self.name!r} is not installed{hint}")

    @property
    def limits(self) -> NumericalLimits:
        return limits_of(self.name)

    @property
    def is_highs(self) -> bool:
        return self.name.lower() == "highs"

    def check_relaxations(self) -> None:
        """Raise `InputError` unless the solver can solve LPs. Some silently make every variable an integer."""
        if not self.is_highs and not _has_continuous_variables(self):
            raise InputError(f"the solver {self.name!r} has no continuous variables, so it cannot give an LP bound")

    def run(self, program: IntegerProgram, found: OnSolution, watch: bool = False) -> IlpOutcome:
        """Solve a program within its clock. `found` gets the best solution, and with `watch` every incumbent."""
        run = partial(self._run_highs, watch=watch) if self.is_highs else self._run_pulp
        if doubt := doubt_about(self.parameters, self.is_highs):
            return replace(run(program, found), bound=-math.inf, doubt=doubt)
        doubt = self.limits.doubt(program)
        if not doubt:
            if program.cutoff is not None:
                program.add(program.objective <= program.cutoff)
            return run(program, found)
        # Scaled down and without the cutoff, the objective cannot upset the rows, so their refutation stands.
        if program.objective_range > self.limits.objective:
            program.objective = program.objective * (self.limits.objective / program.objective_range)
        outcome = run(program, found)
        if outcome.bound == math.inf and not self.limits.doubt_about_rows(program):
            return outcome
        return IlpOutcome(-math.inf, outcome.solved, doubt, outcome.effort)

    def _run_highs(self, program: IntegerProgram, found: OnSolution, watch: bool) -> IlpOutcome:
        highs = program.to_highs()
        highs.setOptionValue("mip_rel_gap", 0.0)  # by default HiGHS calls a gap of 1e-4 optimal
        highs.setOptionValue("random_seed", self.seed)
        for option, value in EARLY_BRANCHING.items() if program.branches_early else ():
            highs.setOptionValue(option, value)
        if program.most_nodes is not None:
            highs.setOptionValue("mip_max_nodes", program.most_nodes)
        if not program.probing:
            highs.setOptionValue("presolve_rule_off", PROBING_RULE)
        if not program.integral and len(program.constraints) > budgets.SIMPLEX_ROWS:
            highs.setOptionValue("solver", "ipm")  # with crossover, so the value is still that of a basis
        set_highs_options(highs, self.parameters)
        if program.mip_start is not None:
            highs.setSolution(len(program.mip_start), list(range(len(program.mip_start))), program.mip_start)
        if watch:
            highs.cbMipImprovingSolution.subscribe(lambda event: found(list(event.data_out.mip_solution)))
        status = run_highs(highs, program.clock, self.workers).name
        info = highs.getInfo()
        effort = {"nodes": max(0, info.mip_node_count)}  # it is -1 for an LP
        if status in ("kInfeasible", "kUnboundedOrInfeasible"):  # no cost and no variable is negative
            return IlpOutcome(math.inf, effort=effort)
        if status not in ("kOptimal", *STOPPED_AT_A_LIMIT):
            raise RuntimeError(f"HiGHS stopped with the status {status}")
        solved = has_solution(highs)
        if solved:
            found(highs.getSolution().col_value)
        if program.integral:
            bound = info.mip_dual_bound if info.mip_dual_bound < math.inf else -math.inf
            return IlpOutcome(bound, solved, effort=effort)
        return IlpOutcome(info.objective_function_value if status == "kOptimal" else -math.inf, solved)

    def _run_pulp(self, program: IntegerProgram, found: OnSolution) -> IlpOutcome:
        problem, clock = program.to_pulp(), program.clock
        clock.check()
        given = clock.left()
        solver = self._pulp_solver(given, program.integral, warm_start=program.mip_start is not None)
        for variable, value in zip(program.variables, program.mip_start or (), strict=False):
            variable.varValue = round(value) if variable.isInteger() else value
        with tempfile.TemporaryDirectory() as solver.tmpDir:
            try:
                finished, solved = compat.solve(problem, solver)
            except pulp.PulpSolverError as error:
                clock.check()
                raise RuntimeError(f"{self.name} failed: {error}") from error
        # CBC reports "infeasible" when its time runs out in preprocessing, and GLPK's incumbent reads as optimal.
        # CBC's own clock also runs out early, so a refutation must come within half the time.
        if program.integral:
            finished = finished and clock.left() >= given * (SPARE_AFTER_OPTIMUM if solved else SPARE_AFTER_REFUTATION)
        else:
            finished = finished and clock.left() > 0
        values = [variable.varValue or 0.0 for variable in program.variables]
        if solved:
            found(values)
        if finished and not solved:
            return IlpOutcome(math.inf)
        if finished and not program.integral:
            return IlpOutcome(float(f"{program.costs() @ values:.{PRINTED_DIGITS - 1}g}"), solved)
        if finished and self.limits.optimum:
            return IlpOutcome(float(program.costs() @ values), solved)
        return IlpOutcome(-math.inf, solved)

    def _pulp_solver(self, seconds: float, integral: bool = True, warm_start: bool = False) -> Any:
        limit = None if math.isinf(seconds) else seconds
        if self.name.lower() == "cbc":
            threads = self.workers if self.workers > 1 else None
            seeds = [f"randomCbcSeed {self.seed + 1}"]  # 0 would take the time of day
            ours = {"msg": False, "timeLimit": limit, "gapRel": 0, "threads": threads, "options": seeds}
            return self._with_parameters(compat.cbc, ours | {"warmStart": warm_start})
        names = {name.lower(): name for name in pulp.listSolvers()}
        if self.name.lower() not in names:
            raise InputError(unknown("solver", self.name, ["highs", "cbc", *names.values()]))
        kind = type(pulp.getSolver(names[self.name.lower()], msg=False))
        wanted: dict[str, Any] = {"timeLimit": limit and math.ceil(limit), "gapRel": 0, "threads": self.workers}
        if self.name.lower() == "glpk_cmd" and not integral:
            wanted["options"] = ["--nopresol"]  # its presolver reports an infeasible LP as undefined
        accepted = inspect.signature(kind).parameters
        wanted["warmStart"] = warm_start
        return self._with_parameters(kind, {"msg": False} | {key: wanted[key] for key in wanted if key in accepted})

    def _with_parameters(self, make_solver: Callable[..., Any], ours: dict[str, Any]) -> Any:
        """Create a PuLP solver, with the user's parameters as further keywords of its class."""
        try:
            return make_solver(**ours | dict(self.parameters))
        except TypeError as error:
            raise InputError(f"{shown(self.name)} does not take them: {error}", "parameters") from None


@cache
def _has_continuous_variables(solver: MipSolver) -> bool:
    """Whether the least x with 2 x ≥ 1 comes out as a half."""
    program = IntegerProgram(Clock(), integral=False)
    program.objective = compat.linear([(program.variable("x", 1), 1)])
    program.add(2 * program.objective >= 1)
    return math.isclose(solver.run(program, lambda _: 0).bound, 0.5, abs_tol=1e-6)
