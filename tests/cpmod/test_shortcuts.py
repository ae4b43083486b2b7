"""Each shortcut of the CP engine, against brute force and against the plain model."""

from dataclasses import asdict
from itertools import pairwise, product
from random import Random
from unittest.mock import patch

import numpy as np
import pytest
import threadpoolctl
from hypothesis import assume, given, note
from hypothesis import strategies as st
from ortools.sat.python import cp_model

import cpmod
import ilp
import instances
import rcmsp
from cpmod.cpsat.base import BaseModel
from cpmod.cpsat.cycle_structures import has_infeasible_cycle_structure
from cpmod.deductions import blas
from cpmod.deductions.energetic import ResourceUses, is_overloaded
from cpmod.deductions.fixed_period import REDUCED_NODES
from cpmod.engine import TunedCpEngine
from cpmod.heuristics import reservations
from cpmod.options import CpOptions
from crosscheck.fuzz.exhaustive import brute_force
from rcmsp import Dependence, Instance, Operation
from rcmsp.question import Question
from rcmsp.runtime.clock import Clock
from rcmsp.search.bounds import oversized_demand
from rcmsp.search.ledger import Ledger
from rcmsp.search.problem import Problem
from tests.support import ROOT, machine_loops, period_of, same_answer, solve_by, tiny_loops, tiny_problems
from tests.test_layers import imports

FORMULATION = ("plain", "input", "intervals", "registers", "objectives")
FINDERS = ("iterative", "passes", "annealing", "packer", "rounding", "nearby-partition")


@given(tiny_problems())
def test_each_method_against_brute_force(problem):
    loop, question, truth = problem
    for name in cpmod.METHODS:
        note(name)
        same_answer(solve_by([name], loop, question), truth)


@pytest.mark.parametrize("options", [{}, {"workers": 2}, {"without": FINDERS}], ids=str)
@given(tiny_problems())
def test_all_methods_against_brute_force(options, problem):
    loop, question, truth = problem
    same_answer(cpmod.solve(loop, **asdict(question), **options), truth)


@pytest.mark.parametrize(
    "size", ["cpmod.deductions.fixed_period.REDUCED_NODES", "cpmod.deductions.longest_paths.ALL_PAIRS_NODES"]
)
@pytest.mark.parametrize("without", [(), FINDERS])
@given(tiny_problems())
def test_the_paths_of_large_loops(size, without, problem):
    loop, question, truth = problem
    with patch(size, 0):
        same_answer(cpmod.solve(loop, **asdict(question), without=without), truth)


@pytest.mark.parametrize(("family", "size"), [("recurrence", 14), ("packing", 9), ("dense", 9), ("vliw", 12)])
def test_energetic_reasoning_from_anchors_where_it_decides(family, size):
    for seed in range(12):
        loop = instances.generate(family, size, seed)
        with patch("cpmod.deductions.longest_paths.ALL_PAIRS_NODES", 0):
            counted = solve_by(["counting", "intervals"], loop, Question())
        same_answer(counted, solve_by(["intervals"], loop, Question()))


@pytest.mark.parametrize(
    ("name", "family", "objective"),
    [
        ("iterative", "vliw", "cmax"),
        ("passes", "core", "cmax"),
        ("counting", "packing", "cmax"),
        ("relaxation", "vliw", "weighted-sum"),
        ("annealing", "core", "cmax"),
        ("packer", "dense", "cmax"),
        ("rounding", "tables", "cmax"),
        ("partition", "dense", "cmax"),
        ("descent", "holds", "cmax"),
        ("intervals", "chains", "registers"),
        ("binaries", "recurrence", "weighted-sum"),
        ("ends", "vliw", "cmax"),
    ],
)
def test_each_method_gains_something_and_agrees_with_the_plain_model(name, family, objective):
    credited = set()
    for seed in range(3):
        loop = instances.generate(family, 7, seed)
        result = solve_by([name], loop, Question(objective))
        same_answer(result, cpmod.solve(loop, objective=objective, plain=True))
        credited |= {result.found_by, result.period_proved_by, result.bound_proved_by}
    assert name in credited


def test_followers_wait_for_the_work_between_them():
    """Each round has three loads on one port, and the operation that joins them must wait for all three."""
    operations, dependences = [Operation("join0", duration=0)], []
    for k in range(1, 4):
        operations += [Operation(f"load{k}{n}", {"port": 1}) for n in "abc"] + [Operation(f"join{k}", duration=0)]
        for n in "abc":
            dependences += [Dependence(f"join{k - 1}", f"load{k}{n}"), Dependence(f"load{k}{n}", f"join{k}")]
    loop = Instance({"port": 1}, operations, dependences)
    assert period_of(loop, 9, "weighted-sum").weighted_sum.heads == [3, 6, 9]
    same_answer(cpmod.solve(loop, objective="weighted-sum"), cpmod.solve(loop, objective="weighted-sum", plain=True))


@pytest.mark.parametrize("reduced_nodes", [0, REDUCED_NODES])
def test_the_packer_shortens_the_period_of_a_large_loop_without_sprawling(reduced_nodes):
    loop = instances.generate("dense", 200)
    first, problem = cpmod.solve(loop, time_limit=0), Problem(loop)
    ledger = Ledger(problem, "cp", Clock())
    ledger.offer(first.period, [first.start[name] for name in problem.names])
    period = int(0.9 * first.period)
    with patch("cpmod.deductions.fixed_period.REDUCED_NODES", reduced_nodes):
        TunedCpEngine(ledger, CpOptions()).decide(period, 0)
    assert ledger.result().period == period and ledger.value < 1.5 * period


def test_a_tight_period_of_tables_with_gaps_gets_a_short_schedule():
    ledger = Ledger(Problem(instances.generate("tables", 150, 901)), "cp", Clock())
    TunedCpEngine(ledger, CpOptions(without=frozenset(cpmod.METHODS) - {"annealing", "counting"})).decide(150, 0)
    assert ledger.result().period == 150 and ledger.value < 1.5 * 150


@given(tiny_loops(3) | machine_loops(), st.integers(0, 2), st.integers(0, 2))
def test_cycle_structures_against_brute_force(loop, lag, slack):
    """A ring of arcs within one iteration is one cycle structure, so a long period decides the same."""
    names = [op.name for op in loop.operations]
    ring = [
        *(Dependence(a, b, lag) for a, b in pairwise(names)),
        Dependence(names[-1], names[0], -lag * (len(names) - 1) - slack),
    ]
    loop = Instance(loop.resources, [Operation(op.name, op.uses, choices=op.choices) for op in loop.operations], ring)
    problem = Problem(loop)
    assume(len(problem.users) > 1 and not oversized_demand(problem))
    fits = brute_force(loop, Question(period=2 * lag + slack + 3, acyclic=False, max_stages=1)).start is not None
    assert has_infeasible_cycle_structure(Ledger(problem, "cp", Clock()), 0) != fits


@pytest.mark.parametrize("seed", [910, 912])
def test_an_infeasible_cycle_structure_in_a_large_loop_takes_a_few_small_models(seed):
    result = cpmod.solve(instances.generate("tables", 300, seed))
    assert result.status == "infeasible" and result.statistics["variables"] < 100


def test_the_overload_check_against_trying_every_start():
    random, verdicts = Random(0), set()
    for _ in range(300):
        period, count = random.randint(2, 6), random.randint(2, 5)
        first, offsets = (np.array([random.randint(0, 9) for _ in range(count)]) for _ in range(2))
        last = first + [random.randint(0, 2) for _ in range(count)]
        starts = product(*(range(a, b + 1) for a, b in zip(first, last, strict=True)))
        fits = any(len(set((times + offsets) % period)) == count for times in starts)
        verdict = is_overloaded(
            ResourceUses(np.arange(count), offsets, np.ones(count, dtype=int), 1), first, last, period
        )
        assert verdict != fits or count > period  # too much work for all slots is the resource bound's to find
        verdicts.add(verdict)
    assert verdicts == {True, False}


def test_long_holds_need_few_calls_of_the_solver():
    loop = rcmsp.read(ROOT / "tests/data/faults/long_holds.json")
    for result in (cpmod.solve(loop), ilp.solve(loop)):
        assert (result.status, result.period, result.value) == ("optimal", 1250, 1910)
        assert result.statistics["solver_calls"] <= 20 and result.statistics["variables"] < 100


@pytest.mark.parametrize("family", instances.FAMILIES)
@pytest.mark.parametrize("objective", ["cmax", "weighted-sum"])
@pytest.mark.parametrize("seed", range(3))
def test_against_the_plain_model(family, objective, seed):
    loop = instances.generate(family, 12 if family in ("vliw", "recurrence", "chains") else 7, seed)
    truth = cpmod.solve(loop, objective=objective, plain=True)
    assert truth.proved
    for without in ((), FINDERS):
        same_answer(cpmod.solve(loop, objective=objective, without=without), truth)


@given(tiny_problems())
def test_the_heuristic_claims_only_what_is_true(problem):
    loop, question, truth = problem
    result = cpmod.heuristic(loop, **asdict(question))
    assert "solver_calls" not in result.statistics
    if result.proved:
        same_answer(result, truth)
    elif result.start:
        assert (result.period or 0, result.value) >= (truth.period or 0, truth.value)


@pytest.mark.parametrize("family", instances.FAMILIES)
def test_a_large_loop_gets_a_schedule_and_a_gap_without_any_time(family):
    loop = instances.generate(family, 1500)
    result = cpmod.solve(loop, time_limit=0)
    assert not rcmsp.verify(loop, result.schedule)
    # There is no overlap under register limits, and the bound is weak for dense loops and under a height.
    room = 2 if loop.registers or family in ("dense", "long") else 1.2
    assert result.period < room * result.period_bound and 0.9 * result.period_bound < result.bound <= result.value


def test_searching_all_slots_at_once_finds_the_same_cycle(monkeypatch):
    random, table, held = Random(1), reservations.BitFieldMrt([3, 2], 40), []
    for owner in range(300):
        packed = table.pack(
            ((0, 0, random.randint(1, 3)), *((1, 2 + k, 1) for k in range(random.randint(1, 6)))),
            backward=owner % 3 == 0,
        )
        first, found = random.randint(0, 99), []
        last = first + random.randint(11, 60)
        for probes in (1, 1000):
            monkeypatch.setattr(reservations, "PROBES", probes)
            found.append(table.first_fit(packed, first, last))
        assert found[0] == found[1]
        if found[0] is None:
            table.release(held.pop(random.randrange(len(held))))
        else:
            table.hold(owner, packed, found[0])
            held.append(owner)


def test_the_exported_proto_has_the_same_optimum(tmp_path):
    cpmod.export(instances.load("divide"), tmp_path / "model.pbtxt", period=12)
    model, solver = cp_model.CpModel(), cp_model.CpSolver()
    model.proto.parse_text_format((tmp_path / "model.pbtxt").read_text())
    solver.parameters.catch_sigint_signal = False  # or it leaves this process without Python's handler
    assert (solver.solve(model), solver.objective_value) == (cp_model.OPTIMAL, 17)


def test_a_floating_point_bound_is_not_trusted_above_2_to_the_53(monkeypatch):
    """CP-SAT is made to stop with the true bound but no solution. As a float that bound rounds upward."""
    loop = Instance({}, [Operation("a", weight=0), Operation("b", weight=10**9 - 1)], [Dependence("a", "b", 10**8 + 1)])
    best, real = (10**9 - 1) * (10**8 + 1), cp_model.CpSolver.solve
    assert float(best) > best > 2**53 and cpmod.solve(loop, 1, "weighted-sum", plain=True).bound == best
    bounds = []
    monkeypatch.setattr(cp_model.CpSolver, "solve", lambda *arguments: real(*arguments) and cp_model.UNKNOWN)
    monkeypatch.setattr(Ledger, "raise_bound", lambda _, period, bound: bounds.append(bound))
    assert cpmod.solve(loop, 1, "weighted-sum", plain=True).status == "unknown" and bounds == [2**53 - 1]


def test_long_holds_get_a_schedule_without_any_time_where_iterations_must_overlap():
    operations = [Operation(name, {name: {"cycles": 100}}, 100) for name in "ab"]
    loop = Instance({"a": 1, "b": 1}, operations, [Dependence("a", "b")])
    result = cpmod.solve(loop, period=100, time_limit=0)
    assert result.value == 200 and not rcmsp.verify(loop, result.schedule)


def test_a_matrix_product_has_one_thread_and_leaves_the_callers_setting():
    def threads():
        return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}

    class Observer:
        size, shape = 10_000, (100, 100)

        def __matmul__(self, other):
            return threads()

    blas._libraries.cache_clear()  # other tests may have loaded more libraries since
    with threadpoolctl.threadpool_limits(2, "blas"):
        if not threads():
            pytest.skip("this BLAS has no setting for its threads")
        assert blas.product(Observer(), Observer()) == {1}
        assert threads() == {2}


def test_a_crash_in_the_symmetries_of_cp_sat_costs_no_answer(monkeypatch):
    """OR-Tools 9.15 does that to some models of this loop. Here every search for symmetries does."""
    loop, real = rcmsp.unroll(instances.generate("write-back", 2, 1027308), 2), cp_model.CpSolver.solve
    truth = brute_force(loop, Question("registers", acyclic=False))

    def crashing(solver, *arguments):
        if solver.parameters.symmetry_level:
            raise IndexError
        return real(solver, *arguments)

    monkeypatch.setattr(cp_model.CpSolver, "solve", crashing)
    same_answer(cpmod.solve(loop, objective="registers", plain=True), truth)
    same_answer(solve_by(["descent"], loop, Question("registers")), truth)


def test_the_plain_model_imports_no_shortcut():
    own = [BaseModel.__module__, *(f"cpmod.cpsat.{name}" for name in FORMULATION)]
    for module in own:
        for name in imports(ROOT / f"{module.replace('.', '/')}.py"):
            assert not name.startswith("cpmod.") or name in own or name.rpartition(".")[0] in own, (module, name)
