"""What is asked, and of which engine. The engines are imported only when they are called."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from rcmsp import InputError, Instance, Result
from rcmsp.clock import Clock
from rcmsp.errors import unknown
from rcmsp.ledger import Progress
from rcmsp.limits import checked_seed, checked_workers
from rcmsp.problem import Problem

FORMULATIONS = ("fd", "fds", "fdi", "fdd", "me")
EXACT = ("cp", *FORMULATIONS)
ENGINES = (*EXACT, "heuristic")


@dataclass(frozen=True)
class Question:
    """The options that change the right answer."""

    objective: str = "cmax"
    period: int | None = None
    acyclic: bool | None = None
    max_stages: int | None = None
    max_registers: int | None = None

    def about(self, loop: Instance) -> "Question":
        """This question, checked against a loop and with the loop's default for `acyclic` filled in."""
        return replace(self, acyclic=Problem(loop, **asdict(self)).acyclic)

    def flags(self) -> list[str]:
        """The command-line options that ask it."""
        words = ["--acyclic"] if self.acyclic else []
        for name, value in asdict(self).items():
            if value is not None and name != "acyclic":
                words += [f"--{name.replace('_', '-')}", str(value)]
        return words


@dataclass(frozen=True)
class Setup:
    """An engine, with the options that change only how it gets there."""

    engine: str = "cp"
    solver: str = "highs"
    plain: bool = False
    disaggregated: bool = False
    time_limit: float | None = 60.0
    workers: int = 1
    seed: int = 0

    def __post_init__(self) -> None:
        if self.engine not in ENGINES:
            raise InputError(unknown("engine", self.engine, ENGINES))
        Clock(self.time_limit)
        # Options that an engine ignores are dropped, so that they do not set its results apart.
        vars(self).update(
            solver=self.solver.lower() if self.engine in FORMULATIONS else "highs",
            disaggregated=self.disaggregated and self.engine == "me",
            plain=self.plain and self.engine != "heuristic",
            time_limit=None if self.time_limit in (None, float("inf")) else float(self.time_limit or 0),
            workers=checked_workers(self.workers),
            seed=checked_seed(self.seed),
        )

    @property
    def label(self) -> str:
        notes = (
            [self.solver] * (self.solver != "highs") + ["disaggregated"] * self.disaggregated + ["plain"] * self.plain
        )
        return "/".join([self.engine, *notes])

    def check_solver(self) -> None:
        if self.solver != "highs":
            from ilp.solvers import Solver

            Solver(self.solver).check()

    def solve(self, loop: Instance, question: Question, progress: Progress | None = None) -> Result:
        options: dict[str, Any] = asdict(question) | {
            "time_limit": self.time_limit,
            "seed": self.seed,
            "progress": progress,
        }
        if self.engine in FORMULATIONS:
            import ilp

            options |= {"solver": self.solver, "disaggregated": self.disaggregated}
            return ilp.solve(loop, formulation=self.engine, workers=self.workers, plain=self.plain, **options)
        import cpmod

        if self.engine == "heuristic":
            return cpmod.heuristic(loop, **options)
        return cpmod.solve(loop, workers=self.workers, plain=self.plain, **options)

    def relax(self, loop: Instance, question: Question) -> dict[str, Any]:
        import ilp

        options: dict[str, Any] = asdict(question) | {
            "time_limit": self.time_limit,
            "disaggregated": self.disaggregated,
        }
        return asdict(ilp.solve_lp(loop, formulation=self.engine, solver=self.solver, **options))


def with_both_sides(engines: list[str]) -> list[str]:
    """A cross-check needs CP-SAT and an ILP: `cp` always runs, and `fds` unless a formulation is named."""
    default = [] if set(engines) & set(FORMULATIONS) else ["fds"]
    return list(dict.fromkeys(["cp", *engines, *default]))
