"""What `compile` did to a file."""

from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any


class Cause(StrEnum):
    """The causes that code must tell apart. Each is also the text that the user reads."""

    NOT_ASKED = "its function was not asked for"
    OTHER_LOOPS_ASKED = "it was not asked for"
    REMAINDER = "it is the remainder of another loop, and runs only a few times"
    ORDERED_ACCESS = "it has a volatile or atomic access, which must stay in place"
    GAINS_NOTHING = "it gains nothing"
    LACKS_REGISTERS = "it needs more registers than are free"
    TOO_LARGE = "its code would grow past the limit"

    __repr__ = str.__repr__


@dataclass(frozen=True)
class CompiledLoop:
    """The report on one loop.

    Cycles are simulated, and are for one iteration of the source. Periods are for a body of `iterations`.

    `pipeliner_period` is for the body of -O2, with `o2_iterations`. A loop with a `cause` has kept LLVM's code.
    `flags` are those of clang whose code for the function was the better start. `advice` says what would gain more.
    `version` names the calls that it serves, where clang has compiled its source loop for several cases.
    """

    name: str
    line: int | None
    o2_iterations: int
    o2_cycles: float | None
    cycles: float | None
    o2_bytes: int
    bytes: int
    pipeliner_period: int | None = None
    iterations: int | None = None
    period: int | None = None
    proved: bool = False
    stages: int | None = None
    cause: str = ""
    flags: str = ""
    advice: str = ""
    version: str = ""

    @property
    def pipelined(self) -> bool:
        return not self.cause


@dataclass(frozen=True)
class Compilation:
    """The assembly of one file, with a report on each of its loops.

    `accuracy` says how far the core's model can be trusted. LLVM's model has timed the mnemonics in `timed_by_llvm`.
    With a `cause`, the whole file has kept clang's code.
    """

    file: str
    cpu: str
    assembly: str
    loops: tuple[CompiledLoop, ...]
    accuracy: str = ""
    timed_by_llvm: tuple[str, ...] = ()
    cause: str = ""

    def __repr__(self) -> str:
        pipelined = sum(loop.pipelined for loop in self.loops)
        return f"<Compilation of {self.file!r} for {self.cpu}: {pipelined} of {len(self.loops)} loop(s) pipelined>"

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, without the assembly."""
        loops = [asdict(loop) | {"pipelined": loop.pipelined} for loop in self.loops]
        model = {"cycles": "simulated", "accuracy": self.accuracy, "timed_by_llvm": list(self.timed_by_llvm)}
        return {"format": 1, "file": self.file, "cpu": self.cpu, **model, "loops": loops, "cause": self.cause}


@dataclass(frozen=True)
class Verification:
    """The verdict on pipelined assembly: the `loops` that were proved under the `assumed` facts, or a `violation`."""

    assumed: str
    loops: tuple[str, ...]
    violation: str = ""
