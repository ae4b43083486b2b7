"""One fuzz test: a random question, put to all engines and to brute force, and again in metamorphic variants."""

import importlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from random import Random
from typing import Any

import instances
from crosscheck import user_engines
from crosscheck.certification.prover import examine
from crosscheck.engines import Setup
from crosscheck.fuzz.configurations import random_configuration
from crosscheck.fuzz.exhaustive import TooBig, brute_force
from crosscheck.judge import BRUTE_FORCE, Answer, Check, ask, audited, judge, with_certification
from rcmsp import Dependence, InputError, Instance, recurrence_bound, resource_bound, unroll
from rcmsp.instance import latency_of
from rcmsp.operation import Uses
from rcmsp.question import Question

OBJECTIVE_ODDS = {"cmax": 8, "weighted-sum": 7, "registers": 3, "stages": 2}
PROBABILITIES = {"unrolled": 0.3, "acyclic": 0.1, "fixed period": 0.33, "stage limit": 0.15, "register limit": 0.15}
BRUTE_STEPS = 30_000
BRUTE_SECONDS = 30  # far more than those steps take
VARIANT_SOLVES = 7  # three metamorphic variants on two engines, and the prover
OVERRUN = 2  # a case is stopped once its solves have taken this many times their limits


@dataclass(frozen=True)
class FuzzCase:
    """A fuzz test, as a task for a worker process."""

    loop: Instance
    question: Question
    setups: tuple[Setup, ...]
    seed: int = 0

    @property
    def seconds(self) -> float | None:
        limit = self.setups[0].time_limit
        return None if limit is None else BRUTE_SECONDS + (len(self.setups) + VARIANT_SOLVES) * OVERRUN * limit

    def prepare(self) -> None:
        for module in ("cpmod", "ilp"):
            importlib.import_module(module)
        for setup in (setup for setup in self.setups if user_engines.is_user_engine(setup.engine)):
            with suppress(user_engines.NoAnswer):  # `run` meets the same error, and makes an answer of it
                user_engines.load(setup.engine, setup.folder)

    def run(self, report: Callable[[str], None] = lambda _: None) -> Check:
        """Solve and judge. `report` gets each engine's label as it starts, so that a crash has a culprit."""
        with random_configuration(self.seed) as workers:
            return self._judged([replace(setup, workers=workers) for setup in self.setups], report)

    def _judged(self, setups: list[Setup], report: Callable[[str], None]) -> Check:
        loop, question = self.loop, self.question

        def asked(label: str, setup: Setup, variant: Instance) -> Answer:
            report(label)
            answer = ask(label, partial(setup.solve, variant, question), variant, question)
            report("the harness")
            return answer

        answers = [asked(setup.label, setup, loop) for setup in setups]
        with suppress(TooBig):
            answers.append(audited(BRUTE_FORCE, brute_force(loop, question, BRUTE_STEPS), loop, question))
        # Only shortcuts depend on order and arcs, so variants go to the tuned CP engine and to one formulation in turn.
        cp, *others = [setup for setup in setups if not setup.plain]
        on_variants = [cp, others[self.seed % len(others)]] if others else [cp]
        for how, other, names in metamorphic_variants(loop, Random(self.seed)):
            for setup in on_variants:
                answers.append(self._with_original_names(asked(f"{setup.label}/{how}", setup, other), names))
        check = judge(answers, question)
        if check.agreed is None:
            return check
        found = examine(loop, question, check.agreed, setups[0].time_limit)
        return with_certification(check, replace(found, certificate=None), question)

    def _with_original_names(self, answer: Answer, names: Mapping[str, str]) -> Answer:
        """Translate an answer about a variant into one about the loop itself, and verify it there."""
        if answer.faults or answer.result is None or answer.result.start is None:
            return answer
        originals: dict[str, Any] = {
            field: {names.get(name, name): value for name, value in getattr(answer.result, field).items()}
            for field in ("start", "choice", "start_in_cycle")
        }
        return audited(answer.engine, replace(answer.result, **originals), self.loop, self.question)


def _primed(table: Uses) -> Uses:
    return {f"{name}'": row for name, row in table.items()}


def metamorphic_variants(loop: Instance, random: Random) -> Iterator[tuple[str, Instance, dict[str, str]]]:
    """Yield loops with the same optimum, each with a label and the original names of the operations that it renames."""
    numbers = random.sample(range(len(loop.operations)), len(loop.operations))
    new = {operation.name: f"é [{number}]" for operation, number in zip(loop.operations, numbers, strict=True)}
    renamed = replace(
        loop,
        resources={f"{name}'": capacity for name, capacity in loop.resources.items()},
        operations=tuple(
            replace(op, name=new[op.name], uses=_primed(op.uses), choices=tuple(map(_primed, op.choices)))
            for op in loop.operations
        ),
        dependences=tuple(replace(d, source=new[d.source], target=new[d.target]) for d in loop.dependences),
    )
    yield "renamed", renamed, {alias: name for name, alias in new.items()}
    reordered = replace(
        loop,
        resources=dict(random.sample(list(loop.resources.items()), len(loop.resources))),
        operations=tuple(random.sample(loop.operations, len(loop.operations))),
        dependences=tuple(random.sample(loop.dependences, len(loop.dependences))),
    )
    yield "reordered", reordered, {}
    if loop.dependences:  # a path of one or two arcs, no longer than they are, and without a value of its own
        path = [random.choice(loop.dependences)]
        onward = [d for d in loop.dependences if d.source == path[0].target]
        path += random.sample(onward, min(1, len(onward)))
        latency, distance = sum(map(latency_of, path)) - random.randint(0, 1), sum(d.distance for d in path)
        implied = Dependence(path[0].source, path[-1].target, latency, distance, "order")
        yield "implied", replace(loop, dependences=(*loop.dependences, implied)), {}


def random_case(seed: int, families: Sequence[str], size: int, setups: tuple[Setup, ...]) -> FuzzCase:
    """A loop of up to `size` operations, mostly with a free period, and now and then with limits."""
    random = Random(f"fuzz-{seed}")
    loop = instances.generate(families[seed % len(families)], random.randint(max(1, size // 3), size), seed)
    if random.random() < PROBABILITIES["unrolled"] and 2 * len(loop.operations) <= size:
        loop = unroll(loop, 2)
    question = Question(random.choices(list(OBJECTIVE_ODDS), list(OBJECTIVE_ODDS.values()))[0])
    if random.random() < PROBABILITIES["acyclic"] and question.objective != "stages":
        question = replace(question, acyclic=True)
    elif random.random() < PROBABILITIES["fixed period"]:
        with suppress(InputError):
            least = max(resource_bound(loop), recurrence_bound(loop))
            question = replace(question, period=max(1, least + random.randint(-1, 3)))
    if random.random() < PROBABILITIES["stage limit"] and not question.acyclic:
        question = replace(question, max_stages=random.randint(1, 3))
    if random.random() < PROBABILITIES["register limit"]:
        limit = random.randint(1, len(loop.operations) + 1)
        limits = {random.choice(list(loop.registers)): limit} if loop.registers else limit
        question = replace(question, max_registers=limits)
    return FuzzCase(loop, question.about(loop), setups, seed)
