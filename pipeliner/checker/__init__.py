"""Translation validation of each loop that we write, by symbolic execution of its text, and of the object.

It uses the standard library alone, and reads the assembly for itself. docs/compiling.md says what it takes on trust.
"""

from pipeliner.checker.objects import Miss, misses, with_probes
from pipeliner.checker.proof import Claim, Hint, check
from pipeliner.checker.terms import Refuted

__all__ = ["Claim", "Hint", "Miss", "Refuted", "check", "misses", "with_probes"]
