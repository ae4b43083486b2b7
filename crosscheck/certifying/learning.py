"""Clause learning by CaDiCaL, whose LRAT proof becomes the lemmas of a certificate."""

import tempfile
from functools import partial
from itertools import count

import pysolvers
from pysat.solvers import Cadical300

from crosscheck.certifying import effort
from crosscheck.certifying.effort import Deadline
from rcmsp.checking.certificate.cases import Case, Space
from rcmsp.checking.certificate.clauses import Clauses

Lemmas = list[list[int]]
UNDECIDED, SATISFIABLE = 0, 1
WITHOUT_SIGNAL_HANDLER = 0


class Learner:
    """A later `run` goes on from the last. It must be closed."""

    def __init__(self, space: Space) -> None:
        self._space, self._formula = space, Clauses(space, space.root)
        self._trace = tempfile.TemporaryFile()  # noqa: SIM115
        self._solver = Cadical300()
        # PySAT's own `with_proof` starts the trace before its format can be chosen.
        self._solver.configure({"lrat": 1, "binary": 0})
        self._flush = partial(pysolvers.flushpr, pysolvers.cadical300_tracepr(self._solver.cadical, self._trace))
        self._solver.append_formula(self._formula.clauses)

    def close(self) -> None:
        self._solver.delete()
        self._flush()  # or C would write the rest at exit, to whatever file then has this descriptor
        self._trace.close()

    def run(self, deadline: Deadline) -> Lemmas | Case:
        """A refutation of the root, or a case whose first times and choices fit it."""
        if not all(self._formula.clauses):
            return []
        status = UNDECIDED
        while status == UNDECIDED:
            deadline.check()
            self._solver.conf_budget(effort.CONFLICTS_BETWEEN_CLOCKS)
            # PySAT's own `solve_limited` leaves a handler for Ctrl-C behind, which later crashes the process.
            status = pysolvers.cadical300_solve_lim(self._solver.cadical, [], WITHOUT_SIGNAL_HANDLER)
        if status == SATISFIABLE:
            return self._case(set(pysolvers.cadical300_model(self._solver.cadical) or ()))
        self._flush()
        self._trace.seek(0)
        return _needed_lemmas(self._trace.read(), len(self._formula.clauses))

    def _case(self, true: set[int]) -> Case:
        case, formula = self._space.root.copy(), self._formula
        for i, first in case.first.items():
            passed = sum(formula.later(i, time) in true for time in range(first + 1, case.last[i] + 1))
            case.first[i] = case.last[i] = first + passed
        case.choices |= {i: frozenset([k]) for (i, k), literal in formula.picked.items() if literal in true}
        return case


def _needed_lemmas(proof: bytes, given: int) -> Lemmas:
    """Those from which the empty clause follows. A line has a number, literals, 0, hints and 0, or deletes some."""
    lines = {}
    for line in proof.splitlines():
        number, _, rest = line.partition(b" ")
        if not rest.startswith(b"d"):
            lines[int(number)] = rest
    empty = next(number for number, rest in lines.items() if rest.startswith(b"0 "))
    needed, lemmas = {empty}, {}
    for clause in sorted(lines, reverse=True):
        if clause in needed:
            entries = list(map(int, lines[clause].split()[:-1]))
            lemmas[clause] = entries[: entries.index(0)], entries[entries.index(0) + 1 :]
            needed.update(lemmas[clause][1])
    # CaDiCaL numbers the given clauses and those that it derives meanwhile in one sequence.
    of_given = (number for number in count(1) if number not in lines)
    renumbered = dict(zip(of_given, range(given), strict=False)) | dict(zip(sorted(lemmas), count(given)))
    return [[*lemmas[clause][0], 0, *map(renumbered.__getitem__, lemmas[clause][1])] for clause in sorted(lemmas)]
