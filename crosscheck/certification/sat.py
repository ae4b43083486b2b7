"""The SAT solver CaDiCaL on the checker's CNF encoding. Its LRAT proof becomes the lemmas of a certificate."""

import tempfile
from functools import partial
from itertools import count

import pysolvers
from pysat.solvers import Cadical300

from crosscheck.certification import budgets
from crosscheck.certification.budgets import Deadline
from rcmsp.checking.certificate.clauses import CnfEncoding
from rcmsp.checking.certificate.search_space import SearchNode, SearchSpace

Lemmas = list[list[int]]
UNDECIDED, SATISFIABLE = 0, 1
WITHOUT_SIGNAL_HANDLER = 0


class SatSearch:
    """A search that each `run` resumes, and that must be closed."""

    def __init__(self, space: SearchSpace) -> None:
        self._space, self._formula = space, CnfEncoding(space, space.root)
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

    def run(self, deadline: Deadline) -> Lemmas | SearchNode:
        """Return a refutation of the root, or a node whose earliest starts and choices are a schedule of the space."""
        if not all(self._formula.clauses):
            return []
        status = UNDECIDED
        while status == UNDECIDED:
            deadline.check()
            self._solver.conf_budget(budgets.CONFLICTS_BETWEEN_CLOCKS)
            # PySAT's own `solve_limited` leaves a handler for Ctrl-C behind, which later crashes the process.
            status = pysolvers.cadical300_solve_lim(self._solver.cadical, [], WITHOUT_SIGNAL_HANDLER)
        if status == SATISFIABLE:
            return self._node(set(pysolvers.cadical300_model(self._solver.cadical) or ()))
        self._flush()
        self._trace.seek(0)
        return _needed_lemmas(self._trace.read(), len(self._formula.clauses))

    def _node(self, true: set[int]) -> SearchNode:
        node, formula = self._space.root.copy(), self._formula
        for i, first in node.first.items():
            passed = sum(formula.later(i, time) in true for time in range(first + 1, node.last[i] + 1))
            node.first[i] = node.last[i] = first + passed
        node.choices |= {i: frozenset([k]) for (i, k), literal in formula.picked.items() if literal in true}
        return node


def _needed_lemmas(proof: bytes, given: int) -> Lemmas:
    """Trim an LRAT proof to the lemmas from which the empty clause follows, and renumber them for the checker.

    A line has a number, literals, 0, hints and 0, or it deletes clauses.
    """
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
