"""Numerical limits: up to what coefficients the "optimal" and "infeasible" of a floating-point solver are proofs.

A solver takes a value within its integrality tolerance of an integer for that integer, so a row is only as exact as
that tolerance times its largest coefficient. It compares objective values within a relative tolerance too. Past these
limits a solver still looks for schedules, which the verifier checks, but it proves nothing.
"""

from dataclasses import dataclass

from ilp.backends.program import IntegerProgram


@dataclass(frozen=True)
class NumericalLimits:
    """The sizes of numbers up to which one solver's claims are proofs."""

    solver: str
    coefficient: int  # the largest in a row: a demand in units of its row's divisor, a time in a window, the period
    objective: int  # the widest range of the objective, above its value at the earliest starts
    optimum: bool  # whether its optimum is a bound; else a second solve must refute every better value

    def doubt_about_rows(self, program: IntegerProgram) -> str:
        """The reason why even "infeasible" proves nothing about a program, or "" if it is a proof."""
        if program.largest_coefficient <= self.coefficient:
            return ""
        return (
            f"a coefficient of {program.largest_coefficient:,} is too fine for the tolerances of {self.solver}, "
            f"whose proofs are trusted up to {self.coefficient:,}; the cp engine is exact"
        )

    def doubt(self, program: IntegerProgram) -> str:
        """The reason why a bound on a program's objective proves nothing, or "" if it is a proof."""
        if program.objective_range <= self.objective:
            return self.doubt_about_rows(program)
        return (
            f"an objective that ranges over {program.objective_range:,} is too fine for the tolerances of "
            f"{self.solver}, whose proofs are trusted up to {self.objective:,}; the cp engine is exact"
        )


# Integers within 1e-6. Its bound is rounded with room for error, and what that leaves open is refuted.
HIGHS = NumericalLimits("HiGHS", coefficient=200_000, objective=10**13, optimum=True)
# Integers within 1e-6 or less, and solutions printed with eight digits. It misses optima near 10^8.
CBC = NumericalLimits("CBC", coefficient=100_000, objective=10**6, optimum=True)
# Integers within 1e-5, and objectives within 1e-7. PuLP reads its incumbent at a time limit as optimal.
GLPK = NumericalLimits("GLPK", coefficient=10_000, objective=10**6, optimum=False)


def limits_of(solver: str) -> NumericalLimits:
    """The limits of a solver. An unknown one is assumed to have tolerances of 1e-5, and a MIP gap of its own."""
    known = {"highs": HIGHS, "cbc": CBC, "glpk_cmd": GLPK, "pyglpk": GLPK}
    return known.get(solver.lower(), NumericalLimits(solver, coefficient=10_000, objective=10**5, optimum=False))
