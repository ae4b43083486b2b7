"""Engine configurations: their labels, such as `fds/cbc/plain`, and the dispatch to `cpmod`, `ilp` or a user's code.

The engines are imported only when they are called.
"""

import importlib
import os
import re
import uuid
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from crosscheck import user_engines
from crosscheck.user_engines import Solve, is_user_engine
from rcmsp import InputError, Instance, Result
from rcmsp.errors import shown, unknown
from rcmsp.limits import VARIABLE_PERIOD, checked_methods, checked_seed, checked_workers
from rcmsp.question import Question
from rcmsp.runtime.clock import Clock
from rcmsp.search.ledger import Progress

FORMULATIONS = ("fd", "fds", "fdi", "fdd", "me")
EXACT = ("cp", *FORMULATIONS)
ENGINES = (*EXACT, "heuristic")
SWITCHES = {"disaggregated": "disaggregated", "plain": "plain", VARIABLE_PERIOD: "variable_period"}  # to Setup's fields
USER_ENGINE = "module:function"  # stands for any engine of the user's
_TAKEN_BY = {
    "solver": FORMULATIONS,
    "disaggregated": ("me",),
    "plain": (*EXACT, USER_ENGINE),
    "workers": (*EXACT, USER_ENGINE),
    "without": EXACT,
    "variable_period": EXACT,
}
# The models as published, and the two tuned engines.
COMPARED = ("cp", "fds", *(f"{engine}/plain" for engine in EXACT))
OFF = "no-"  # before the name of a method, in a label


@dataclass(frozen=True)
class Setup:
    """An engine with its options. They affect how it searches, and never which answer is right."""

    engine: str = "cp"
    solver: str = "highs"
    plain: bool = False
    disaggregated: bool = False
    time_limit: float | None = 60.0
    workers: int = 1
    seed: int = 0
    without: tuple[str, ...] = ()
    source: str = ""  # the hash of a user's engine's module, so that an edited engine is run again
    folder: str = field(default="", compare=False)  # where to look for that module first; it is not logged
    variable_period: bool = False
    function: Solve | None = field(default=None, compare=False)  # a caller's engine itself; it is not logged either

    def __post_init__(self) -> None:
        if is_user_engine(self.engine):
            user_engines.check_name(self.engine)
        elif self.engine not in ENGINES:
            raise InputError(unknown("engine", self.engine, [*ENGINES, USER_ENGINE]))
        Clock(self.time_limit)
        # Options that an engine ignores are dropped, so that they do not set its results apart.
        vars(self).update(
            solver=self.solver.lower() if self.takes("solver") else "highs",
            disaggregated=self.disaggregated and self.takes("disaggregated"),
            plain=self.plain and self.takes("plain"),
            variable_period=self.variable_period and self.takes("variable_period"),
            time_limit=None if self.time_limit in (None, float("inf")) else float(self.time_limit or 0),
            workers=checked_workers(self.workers),
            seed=checked_seed(self.seed),
            without=tuple(sorted(set(self.without))) if self.takes("without") else (),
        )

    def takes(self, option: str) -> bool:
        return (USER_ENGINE if is_user_engine(self.engine) else self.engine) in _TAKEN_BY[option]

    @property
    def label(self) -> str:
        parts = [self.engine] if self.solver == "highs" else [self.engine, self.solver]
        parts += [switch for switch, name in SWITCHES.items() if getattr(self, name)]
        return "/".join([*parts, *(OFF + method for method in self.without)])

    @property
    def published(self) -> "Setup":
        """The same setup without the options that have no bearing on the LP relaxation."""
        return replace(self, plain=False, workers=1, seed=0, without=(), variable_period=False)

    @classmethod
    def from_label(cls, label: str, **options: Any) -> "Setup":
        """Parse a label such as `cp/plain`, `fds/cbc` or `cp/no-annealing`. Its variants override the options."""
        engine, *variants = label.split("/")
        named: dict[str, Any] = {}
        if is_user_engine(label):
            user_engines.check_name(engine if is_user_engine(engine) else label)
            options |= {"folder": os.getcwd(), "source": user_engines.fingerprint(engine, os.getcwd())}
        without = [variant.removeprefix(OFF) for variant in variants if variant.startswith(OFF)]
        for variant in (variant for variant in variants if not variant.startswith(OFF)):
            name, value = (SWITCHES[variant], True) if variant in SWITCHES else ("solver", variant.lower())
            if named.setdefault(name, value) != value:
                raise InputError(f"{shown(label)} names two solvers")
        setup = cls(engine, **options | named)
        for name in cls.ignored_by_all([setup], **named):
            variant = named[name] if name == "solver" else name.replace("_", "-")
            raise InputError(f"the engine {engine} has no variant {shown(variant)}")
        return setup._with_methods_off(without) if without else setup

    @classmethod
    def of_function(cls, function: Any, given_name: str | None, taken: Collection[str], **options: Any) -> "Setup":
        """Set up a caller's function. Nothing shows that it is unchanged since an earlier run, so no log resumes it."""
        if not callable(function):
            expected = "a name or a function" if given_name is None else "a function where a mapping names it"
            raise InputError(f"an engine must be {expected}, not {shown(function)}")
        if given_name is None:
            name = re.sub(r"[^\w.:]", "", user_engines.name_of(function))  # drop the brackets of `<lambda>`
        else:  # the colon keeps it apart from our own engines, whatever it is called
            name = "own:" + re.sub(r"\W|^(?=\d|$)", "_", str(given_name))
        while name in taken:
            name += "_"
        return cls(name, **options, source=uuid.uuid4().hex, function=function)

    def _with_methods_off(self, names: list[str]) -> "Setup":
        if not self.takes("without") or self.plain:
            raise InputError(f"the engine {self.label} has no methods to switch off")
        known = importlib.import_module("cpmod" if self.engine == "cp" else "ilp").METHODS
        return replace(self, without=tuple(checked_methods(names, known, self.variable_period)))

    @staticmethod
    def ignored_by_all(setups: list["Setup"], **options: Any) -> list[str]:
        """The options with other values than their defaults that none of these engines takes."""
        changed = [name for name, value in options.items() if value != getattr(Setup, name) and name in _TAKEN_BY]
        return [name for name in changed if not any(setup.takes(name) for setup in setups)]

    def check_solver(self) -> None:
        if self.solver != "highs":
            from ilp.backends.solvers import MipSolver

            MipSolver(self.solver).check()

    def solve(self, loop: Instance, question: Question, progress: Progress | None = None) -> Result:
        options: dict[str, Any] = dict(asdict(question), time_limit=self.time_limit, seed=self.seed, progress=progress)
        if is_user_engine(self.engine):
            options |= {"workers": self.workers, "plain": self.plain}
            function = self.function or user_engines.load(self.engine, self.folder)
            return user_engines.call_guarded(self.engine, function, loop, options)
        exact = {name: getattr(self, name) for name in ("workers", "plain", "without", "variable_period")}
        if self.engine in FORMULATIONS:
            import ilp

            options |= {"solver": self.solver, "disaggregated": self.disaggregated}
            return ilp.solve(loop, formulation=self.engine, **exact, **options)
        import cpmod

        if self.engine == "heuristic":
            return cpmod.heuristic(loop, **options)
        return cpmod.solve(loop, **exact, **options)

    def relax(self, loop: Instance, question: Question) -> dict[str, Any]:
        import ilp

        options: dict[str, Any] = dict(asdict(question), time_limit=self.time_limit, disaggregated=self.disaggregated)
        return asdict(ilp.solve_lp(loop, formulation=self.engine, solver=self.solver, **options))


def family_of(label: str) -> str:
    """The engine of a label, without its variants."""
    return label.partition("/")[0]


def own_methods(engine: str) -> frozenset[str]:
    """The methods that one of our engines declares to be its own code, not shared with the other engine."""
    if engine in FORMULATIONS:
        from ilp.strategy import OWN_METHODS
    else:
        from cpmod.strategy import OWN_METHODS
    return OWN_METHODS


def with_cp_and_ilp(engines: list[str]) -> list[str]:
    """Add `cp` to the labels, and `fds` unless a formulation is named: a cross-check needs CP-SAT and an ILP."""
    default = [] if set(map(family_of, engines)) & set(FORMULATIONS) else ["fds"]
    return list(dict.fromkeys(["cp", *engines, *default]))


def resolved_question(question: Question, loop: Instance) -> Question:
    """The question as given, with the loop's default for `acyclic` filled in.

    The engines work that default out too. It is done again here, so that a fault in their code cannot change the
    question that is certified.
    """
    question.about(loop)  # for its errors only
    pipelined = question.period is not None or question.max_stages is not None or question.objective == "stages"
    acyclic = (loop.acyclic and not pipelined) if question.acyclic is None else bool(question.acyclic)
    numbers = {name: int(value) for name in ("period", "max_stages") if (value := getattr(question, name)) is not None}
    limits = question.max_registers
    if limits is not None:
        limits = {file: int(limit) for file, limit in limits.items()} if isinstance(limits, Mapping) else int(limits)
    return Question(question.objective, numbers.get("period"), acyclic, numbers.get("max_stages"), limits)
