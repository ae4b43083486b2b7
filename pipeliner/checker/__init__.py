"""Translation validation of each loop that we write, by symbolic execution of its text, and of the object.

It uses the standard library alone, and reads the assembly for itself. docs/compiling.md says what it takes on trust.
"""

from pipeliner.checker.objects import Truncation, truncations, with_probes
from pipeliner.checker.proof import Hint, Obligation, check
from pipeliner.checker.terms import Refuted

__all__ = ["Hint", "Obligation", "Refuted", "Truncation", "check", "truncations", "with_probes"]
