"""What the source of a loop has said of it, and how to read that source again with edits.

A loop's provenance is no field of it: equality, file formats and `dataclasses.replace` ignore it, since it would not
hold for a changed loop. It survives pickling and copying.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

from rcmsp.instance import Instance

Transformation = Callable[[Instance], Instance]


class RemedyKind(Enum):
    """The kinds of edit that can shorten a period."""

    COMPILER_FLAG = auto()
    RESTRICT = auto()
    DEPENDENCE_PRAGMA = auto()
    IVDEP = auto()  # it denies every assumed dependence, so it is the last resort
    ARRAY_PARTITION = auto()


class Remedy(NamedTuple):
    """An edit of the source, in words and as a `change` that only the reader understands.

    It removes the assumed dependences with the texts in `claims`, or gives more ports to an `array`. It is correct
    only under the `condition`. An `alternative` is an option that may do the same.
    """

    kind: RemedyKind
    text: str
    change: Any
    claims: frozenset[str] = frozenset()
    array: str = ""
    condition: str = ""
    alternative: "Remedy | None" = None


Reread = Callable[[Sequence[Remedy]], Instance | None]  # None if the edited source no longer has the loop


@dataclass(frozen=True)
class Provenance:
    """The facts of a loop that only its source holds. `reread` must be picklable."""

    target: int | None = None  # the period that a pragma asks for
    waived: tuple[str, ...] = ()  # the dependences that pragmas declare false, in words
    waives_real: bool = False  # whether any of those is known to exist
    causes: Mapping[tuple[str, str], str] = field(default_factory=dict)  # why a dependence stands, by its two ends
    remedies: tuple[Remedy, ...] = ()
    reread: Reread | None = None


def provenance_of(loop: Instance) -> Provenance:
    return vars(loop).get("_provenance") or Provenance()


def with_provenance(loop: Instance, provenance: Provenance) -> Instance:
    sourced = copy.copy(loop)
    vars(sourced)["_provenance"] = provenance
    return sourced


def transformed(loop: Instance, transformation: Transformation) -> Instance:
    """Transform a loop and keep its provenance, so that each later reading is transformed too."""
    provenance = provenance_of(loop)
    if provenance.reread is None:
        return transformation(loop)
    reread = partial(_reread_and_transform, provenance.reread, transformation)
    return with_provenance(transformation(loop), replace(provenance, reread=reread))


def _reread_and_transform(reread: Reread, transformation: Transformation, edits: Sequence[Remedy]) -> Instance | None:
    again = reread(edits)
    return again and with_provenance(transformation(again), provenance_of(again))
