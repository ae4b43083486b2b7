"""The harness: run both engines, judge their answers, run experiments, explain a period, and compile loops.

The names in `__all__` are public. Submodules are internal.
"""

from crosscheck.certification.prover import certify
from crosscheck.cross_check import check
from crosscheck.engines import COMPARED
from crosscheck.experiments.api import check_all, compare, explore, read_log, relax, reproduce, sweep
from crosscheck.experiments.run import Run
from crosscheck.explanation.explanation import Explanation, explain
from crosscheck.explanation.reasons import Reason
from crosscheck.judge import Answer, Check
from crosscheck.plots import plot
from pipeliner.api import compile
from pipeliner.results import Compilation, CompiledLoop

__all__ = [
    "COMPARED",
    "Answer",
    "Check",
    "Compilation",
    "CompiledLoop",
    "Explanation",
    "Reason",
    "Run",
    "certify",
    "check",
    "check_all",
    "compare",
    "compile",
    "explain",
    "explore",
    "plot",
    "read_log",
    "relax",
    "reproduce",
    "sweep",
]
