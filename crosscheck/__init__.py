"""The harness: run both engines, judge their answers, and explain a period.

The names in `__all__` are public. Submodules are internal.
"""

from crosscheck.checking import check
from crosscheck.explaining import Explanation, explain
from crosscheck.judge import Answer, Check
from crosscheck.reasons import Reason

__all__ = ["Answer", "Check", "Explanation", "Reason", "check", "explain"]
