"""The C and C++ front end: preprocess, compile to unoptimised IR, apply the pragmas and `restrict`, and optimise."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from loopgraph.c import edits, headers, pragmas
from loopgraph.c.callees import followed_into_callees
from loopgraph.c.clang import Clang, Output
from loopgraph.c.directives import Directives
from loopgraph.c.markers import Markers, without_markers
from loopgraph.c.preprocessed import Pragma, Preprocessed
from loopgraph.llvm.debuginfo import DebugInfo, Declaration, Position
from loopgraph.llvm.module import Function, Module
from loopgraph.llvm.reader import find_loops_of
from loopgraph.llvm.synthesis import with_whole_words, without_local_volatiles
from loopgraph.llvm.unit import Unit, innermost
from loopgraph.llvm.verifying import normalised
from rcmsp.errors import InputError, in_a_list

SAME_RESULTS = (
    "-fno-math-errno",  # or `sqrt` would write to memory
    "-ffp-contract=off",  # versions differ in whether they fuse a multiplication with an addition
)
FOR_READING = (
    "-fno-discard-value-names",
    "-fdebug-info-for-profiling",  # it records how often a loop was unrolled
)
AS_IR = ("-S", "-emit-llvm")
UNOPTIMISED = (*AS_IR, "-Xclang", "-disable-llvm-passes")
_FLAGS = (
    *("-O2", "-fno-vectorize", "-fno-slp-vectorize", "-fno-unroll-loops", "-g", *SAME_RESULTS, *FOR_READING),
    *("-mllvm", "-disable-loop-idiom-all"),  # or a loop that copies would become a call
)
_FOR_SYNTHESIS = (
    *("-D__SYNTHESIS__", "-DNDEBUG"),  # an assertion is no hardware
    "-fignore-exceptions",  # nor is an exception
    "-fstandalone-debug",  # or the members of a class may be left out
    # Synthesis does not hand a value on to the next iteration in a register to save its load.
    *("-mllvm", "-enable-load-pre=false", "-mllvm", "-max-dependences=0"),
)
_DIAGNOSTICS = ("-Wno-error", "-Wunused-function", "-Wunknown-attributes", "-fshow-column", "-fno-color-diagnostics")
_UNKNOWN_ATTRIBUTE = re.compile(
    r"^(.*):(\d+):\d+: warning: (?:unknown attribute )?('[^']*')(?: attribute)? ignored", re.M
)
MOST_NAMED = 8  # places in a note
_UNUSED = re.compile(r"^(.*):(\d+):(\d+): warning: unused function '[^']*' \[-Wunused-function\]", re.MULTILINE)
MOST_ROUNDS = 4  # of inlining and unrolling within a pipelined loop


@dataclass(frozen=True)
class Changes:
    """Edits that the user could make to the source. `explain` tries them before it recommends them."""

    restrict: tuple[Declaration, ...] = ()
    pragmas: tuple[Pragma, ...] = ()
    cflags: tuple[str, ...] = ()
    all_restrict: bool = False

    def __add__(self, other: "Changes") -> "Changes":
        return Changes(
            self.restrict + other.restrict,
            self.pragmas + other.pragmas,
            self.cflags + other.cflags,
            self.all_restrict or other.all_restrict,
        )


NO_CHANGES = Changes()


def translate(
    path: Path, cflags: Sequence[str], restrict: bool = False, changes: Changes = NO_CHANGES, synthesis: bool = False
) -> Unit:
    """Compile a source file to optimised IR. With `synthesis`, the rules of docs/hls.md apply."""
    flags = [*_FLAGS, *headers.FLAGS, *(_FOR_SYNTHESIS if synthesis else ()), *cflags, *changes.cflags]
    clang, text, of_headers = headers.preprocess(path, flags)
    source = Preprocessed(text, pragmas.is_for_clang, pragmas.assumes_safety)
    text, directives = _with_directives(clang, source, path.name, changes.pragmas)
    debug = directives.debug
    partitions, notes = directives.partitions, list[str]()
    if partitions and synthesis:
        partitions, notes = followed_into_callees(Module(text, path.name), partitions)
    if synthesis:
        text, places = edits.without_printing(text, debug)
        if lines := list(dict.fromkeys(f"{each.file}:{each.line}" for each in places if each.file in source.own_files)):
            notes.append(f"printing is no hardware, and is left out: {in_a_list(lines, MOST_NAMED)}")

    text = with_restrict(text, debug, source.own_files if restrict or changes.all_restrict else (), changes.restrict)
    marked = edits.RestrictMarker(text, debug, source.own_files, changes.restrict)
    text = _optimised(clang, marked.text, directives)
    # LLVM unrolls late, so the copies of a body may have yet to share their loads.
    has_copies = directives.unrolled or directives.pipelined
    if synthesis and ((unchained := without_local_volatiles(text)) != text or has_copies):
        text = _optimised(clang, unchained, directives, is_first=False)
    text = normalised(text.encode(errors="replace"), "clang's output")
    _note_loops_left(text, directives)
    return Unit(
        with_whole_words(text) if synthesis else text,
        source_names=clang.language == "c++",
        synthesis=synthesis,
        loops=directives.loops,
        unrolled=set(directives.unrolled),
        targets=directives.targets,
        waivers=directives.waivers,
        partitions=partitions,
        markers=marked.markers,
        notes=list(dict.fromkeys(of_headers + directives.notes + notes)),
    )


def _with_directives(clang: Clang, source: Preprocessed, file: str, added: Sequence[Pragma]) -> tuple[str, Directives]:
    """The IR as clang first writes it, and what its pragmas ask."""
    markers = Markers(clang, source)

    def compiled() -> Output:
        while True:
            try:
                return clang.on_preprocessed(markers.text, *UNOPTIMISED, *_DIAGNOSTICS)
            except InputError as error:
                if not markers.drop_refused(error.cause):
                    raise

    def directives_of(text: str) -> Directives:
        debug = DebugInfo(text)
        directives = Directives(source, debug, edits.source_loops(text, debug))
        others = (each for each in source.pragmas if not pragmas.parse(each.text).is_hls)
        for pragma in [*markers.compiled(text, debug), *others, *added]:
            directives.add(pragma)
        return directives

    output = compiled()
    if _keep_unused(source, output.diagnostics, file):
        output = compiled()
    directives = directives_of(output.text)
    if markers.want_lengths(directives.wanted_lengths):
        output = compiled()
        directives = directives_of(output.text)
    for pragma, objection in markers.refused.items():
        directives.note(pragma, f"is ignored, since clang says: {objection}")
    if lines := [f"{each.position.file}:{each.position.line}" for each in markers.uncompiled(output.text)]:
        where = in_a_list(lines, MOST_NAMED)
        directives.notes.append(f"pragmas in code that is never compiled have no effect: {where}")
    for name, line, attribute in _UNKNOWN_ATTRIBUTE.findall(output.diagnostics):
        directives.notes.append(f"line {line} of {Path(name).name}: the attribute {attribute} is ignored")
    return without_markers(output.text), directives


def _keep_unused(source: Preprocessed, diagnostics: str, file: str) -> bool:
    """Mark as used each static function of the file itself that nothing calls. Returns whether there is any."""
    unused = {Position(Path(name).name, int(line), int(column)) for name, line, column in _UNUSED.findall(diagnostics)}
    own = sorted((position for position in unused if position.file == file), reverse=True)
    for position in own:
        source.insert(position, "__attribute__((used)) ")
    return bool(own)


def with_restrict(text: str, debug: DebugInfo, files: Collection[str], declared: Collection[Declaration] = ()) -> str:
    """Make the `declared` parameters `restrict`, and all pointer parameters of the kernels in these files.

    A kernel has a loop, or is called by nothing. A helper such as `swap(&a[i], &a[j])` is left as it is.
    """

    def chosen(function: Function, body: str, parameter: str) -> bool:
        if debug.declaration(parameter) in declared:
            return True
        if debug.file(parameter) not in files:
            return False
        return "!llvm.loop" in body or text.count(f"{function.name}(") == 1

    return edits.with_parameters_apart(text, debug, chosen) if files or declared else text


def _optimised(clang: Clang, text: str, directives: Directives, is_first: bool = True) -> str:
    """Run LLVM's optimiser, with the unrolling that the pragmas ask for.

    The loops within a pipelined loop are unrolled completely. Those behind calls show only once the calls are inlined,
    so this may take several rounds.
    """
    debug, loops, pipelined = DebugInfo(text), directives.loops, directives.pipelined
    at = {node: innermost(loops, positions[0]) for node, positions in edits.latches(text, debug) if is_first}
    factors = {node: directives.unrolled[loop][1] for node, loop in at.items() if loop in directives.unrolled}
    text = edits.with_unrolling(text, debug, factors)
    for attempt in range(MOST_ROUNDS if pipelined else 1):
        debug = DebugInfo(text)
        inner = [n for n, at in edits.latches(text, debug) if any(edits.is_inside(o, loops, at) for o in pipelined)]
        edited = edits.with_calls_inlined(edits.with_unrolling(text, debug, dict.fromkeys(inner)), debug, pipelined)
        if attempt and edited == text:
            break
        text = clang.on_ir(edited, *AS_IR).text
    return text


def _note_loops_left(text: str, directives: Directives) -> None:
    """Add a note for each loop that should have been unrolled completely, and is still there.

    Only a cycle in the control flow counts. A loop's metadata can outlive it, on a branch that was once its back edge.
    """
    if not directives.pipelined and not directives.unrolled:
        return
    found = find_loops_of(Module(text, ""), Unit(text, loops=directives.loops))
    loops, left = directives.loops, [each.positions for each in found if each.positions]
    for outer, pragma in directives.pipelined.items():
        if lines := sorted({positions[0].line for positions in left if edits.is_inside(outer, loops, positions)}):
            cause = f"the loop in line {lines[0]} has no small constant trip count, so it is scheduled instead"
            directives.note(pragma, f"cannot be followed: {cause}")
    for loop, (pragma, factor) in directives.unrolled.items():
        if factor is None and any(innermost(loops, positions[0]) == loop for positions in left):
            directives.note(pragma, "cannot be followed: the loop has no small constant trip count; give a factor")
