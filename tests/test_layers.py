import ast
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import cpmod
import ilp
import instances
from crosscheck.certification.prover import examine
from pipeliner.aarch64.instructions import decode
from rcmsp.question import Question
from tests.support import ROOT

MAY_IMPORT = {
    "crosscheck": {"pipeliner", "loopgraph", "cpmod", "ilp", "instances", "metaheuristics", "rcmsp"},
    "pipeliner": {"loopgraph", "cpmod", "rcmsp"},
    "loopgraph": {"rcmsp"},
    "cpmod": {"metaheuristics", "rcmsp"},
    "ilp": {"metaheuristics", "rcmsp"},
    "metaheuristics": {"rcmsp"},
    "instances": {"rcmsp"},
    "rcmsp": set(),
}


@cache
def imports(path):
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return names


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_down(package):
    used = {name.split(".")[0] for path in (ROOT / package).rglob("*.py") for name in imports(path)}
    assert "rcmsp" in used
    assert used & MAY_IMPORT.keys() <= MAY_IMPORT[package] | {package}


# Within a package, imports point down these lists. The parts of one line may not import each other.
ROOMS = {
    "crosscheck": [
        "__main__",
        "cli",
        "__init__",
        "bench",
        "experiments plots",
        "fuzz report exploration",
        "explanation runs cross_check",
        "judge",
        "certification engines",
        "user_engines",
    ],
    "pipeliner": [
        "__init__",
        "benchmark cc",
        "api",
        "inputs",
        "passes",
        "loop",
        "aarch64",
        "affine checker options results tools",
    ],
    "loopgraph": [
        "__init__",
        "readers",
        "sources dot",
        "remedies",
        "frontend lowering",
        "hls",
        "analysis c",
        "llvm graph",
        "deadline",
    ],
    "cpmod": [
        "__init__",
        "editable",
        "engine",
        "scheduler",
        "strategy",
        "methods objective_search steps",
        "query",
        "period",
        "relaxation partition",
        "cpsat heuristics work",
        "deductions",
        "options",
    ],
    "ilp": [
        "__init__",
        "editable",
        "engine relaxation",
        "writer strategy",
        "steps",
        "presolve_engine",
        "plain variable_period shortcuts",
        "pricing options size",
        "formulations",
        "variables",
        "model_data disjunctive",
        "backends",
        "budgets",
    ],
    "rcmsp": [
        "__init__",
        "files",
        "readers",
        "formats search",
        "runtime",
        "checking question result sections unrolling height provenance",
        "schedule machine",
        "registers",
        "instance",
        "operation",
        "rows",
        "limits display",
        "errors",
    ],
}


def rooms_used(package, path):
    for name in imports(path):
        first, room, *_ = [*name.split("."), "__init__"]
        if first == package:
            yield room if (ROOT / package / room).is_dir() or (ROOT / package / f"{room}.py").exists() else "__init__"


@pytest.mark.parametrize("package", ROOMS)
def test_imports_point_down_within_a_package(package):
    depth = {room: k for k, line in enumerate(ROOMS[package]) for room in line.split()}
    for path in (ROOT / package).rglob("*.py"):
        own = path.relative_to(ROOT / package).parts[0].removesuffix(".py")
        assert own in depth, f"{path} has no place in the layers"
        assert [room for room in rooms_used(package, path) if room != own and depth[room] <= depth[own]] == [], path


def test_no_modules_import_each_other():
    paths = (path for package in MAY_IMPORT for path in (ROOT / package).rglob("*.py") if path.stem != "__init__")
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in paths}
    graph = {
        module: {each for name in imports(path) for each in (name, name.rpartition(".")[0]) if each in modules}
        for module, path in modules.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(modules)


def test_what_a_verdict_trusts_uses_only_the_loop_and_the_standard_library():
    trusted = {"checking", "schedule", "registers", "instance", "operation", "rows", "limits", "errors", "display"}
    paths = [
        *(ROOT / "rcmsp" / "checking").rglob("*.py"),
        *(ROOT / "rcmsp" / f"{name}.py" for name in trusted - {"checking"}),
    ]
    for path in paths:
        assert set(rooms_used("rcmsp", path)) <= trusted, path
        assert {name.split(".")[0] for name in imports(path)} <= {"rcmsp", *sys.stdlib_module_names}, path


def test_the_checker_of_code_uses_only_the_standard_library():
    for path in (ROOT / "pipeliner" / "checker").rglob("*.py"):
        others = [name for name in imports(path) if not name.startswith("pipeliner.checker.")]
        assert {name.split(".")[0] for name in others} <= sys.stdlib_module_names, path


def test_only_the_inputs_know_of_clang_and_llvm_ir():
    inputs_and_their_callers = ("inputs", "api.py", "benchmark", "cc", "tools.py")
    for path in (ROOT / "pipeliner").rglob("*.py"):
        if path.relative_to(ROOT / "pipeliner").parts[0] not in inputs_and_their_callers:
            of_front_end = {name.rpartition(".")[0] for name in imports(path) if name.startswith("loopgraph.")}
            assert of_front_end <= {"loopgraph.analysis.dependence_tests", "loopgraph.graph.body"}, path


def test_no_literal_instruction_stands_outside_aarch64_and_the_checker():
    for path in (ROOT / "pipeliner").rglob("*.py"):
        if path.relative_to(ROOT / "pipeliner").parts[0] in ("aarch64", "checker"):
            continue
        assert "pipeliner.aarch64.instructions.from_pattern" not in imports(path), path
        constants = (node.value for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.Constant))
        instructions = [decode(text) for text in constants if isinstance(text, str) and text == text.strip()]
        assert not [str(each) for each in instructions if each.known and (each.operands or not each.fields)], path


def test_a_solve_that_closes_at_once_loads_no_solver():
    script = "import atexit, sys, crosscheck.cli; atexit.register(lambda: print(*sys.modules)); crosscheck.cli.main()"
    done = subprocess.run(
        [sys.executable, "-c", script, "solve", "dot_product"], cwd=ROOT, capture_output=True, text=True
    )
    assert "optimal (proved by bounds)" in done.stdout and "cpmod.engine" in done.stdout.split()
    assert not {"ortools", "highspy", "numba", "numpy"} & set(done.stdout.split())


def test_help_loads_no_solver():
    command = [sys.executable, "-X", "importtime", "-m", "crosscheck", "--help"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in loaded and "sweep" in done.stdout
    assert not loaded & {"ortools", "pulp", "highspy", "matplotlib", "distributed", "numpy"}


def test_the_checker_and_the_prover_call_nothing_that_an_engine_runs():
    def functions(run):
        seen = set()
        sys.setprofile(lambda frame, event, _: seen.add(frame.f_code) if event == "call" else None)
        try:
            value = run()
        finally:
            sys.setprofile(None)
        own = (
            code
            for code in seen
            if Path(code.co_filename).is_relative_to(ROOT / "rcmsp") and code.co_name != "<module>"
        )
        return value, set(own)

    for name in ("complex_multiply", "saturating_sum", "scatter_add"):
        loop = instances.load(name)
        result, of_engines = functions(lambda: ilp.solve(loop) and cpmod.solve(loop))  # noqa: B023
        question = Question(acyclic=False)
        found, of_prover = functions(lambda: examine(loop, question, result, None))  # noqa: B023
        assert found.certificate and of_prover and not of_engines & of_prover
