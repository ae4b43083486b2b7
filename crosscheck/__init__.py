"""The harness: run both engines, judge their answers, and explain a period.

The names in `__all__` are public. Submodules are internal.
"""

from crosscheck.certifying.prover import certify
from crosscheck.checking import check
from crosscheck.explaining.explanation import Explanation, explain
from crosscheck.explaining.reasons import Reason
from crosscheck.judge import Answer, Check

__all__ = ["Answer", "Check", "Explanation", "Reason", "certify", "check", "explain"]
