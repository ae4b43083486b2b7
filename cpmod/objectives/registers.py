"""Lowering the register need."""

from cpmod.feasibility import PeriodSolver
from cpmod.model.solver import Verdict
from cpmod.objectives.targets import climb, gap, nothing_is_better, retreat
from rcmsp.search.problem import Caps


def lower_registers(solver: PeriodSolver, effort: int) -> None:
    caps = solver.problem.caps
    _shrink_files(solver, effort)
    climb(solver, lambda target: solver.trial(effort, caps(target)))
    while gap(solver) > 1:
        verdict = solver.trial(effort, caps(int(solver.ledger.value) - 1))
        if verdict is Verdict.UNDECIDED:
            return
        if verdict is Verdict.REFUTED:
            nothing_is_better(solver)


def _shrink_files(solver: PeriodSolver, effort: int) -> None:
    """Take registers from one file at a time, while local search still finds a schedule."""
    problem, ledger = solver.problem, solver.ledger
    for file in range(len(problem.files)):
        step = max(1, gap(solver) // 2)
        while step and gap(solver):
            assert ledger.start
            needs = list(problem.timing(solver.period, ledger.start).register_needs(problem.loop).values())
            needs[file] -= step
            caps, found = Caps(tuple(needs)), False
            if needs[file] >= 0 and problem.max_stages is None and not problem.acyclic:
                found = solver.finder.annealed_freely(caps, effort)
            elif needs[file] >= 0 and (lags := solver.windows(caps)):
                found = solver.finder.annealed(lags, caps, effort)
            if not found:
                step = retreat(step)
