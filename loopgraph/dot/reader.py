"""The reader of data-flow graphs in DOT, as CGRA mappers and the benchmark sets of high-level synthesis keep them."""

import difflib
import re
from collections.abc import Callable, Collection, Iterator

from loopgraph.dot import parser
from loopgraph.dot.loop_carried import guess_distances
from loopgraph.dot.parser import Attributes
from loopgraph.graph import opcodes
from loopgraph.graph.body import Body, BodyNode, Edge, Guess
from loopgraph.graph.machine_lint import unused_parts
from loopgraph.graph.timing import MOST_NAMED, on_machine
from rcmsp.errors import InputError, listed, located, shown
from rcmsp.formats.text import number
from rcmsp.instance import KINDS, Instance
from rcmsp.machine import Machine

# The spellings of each attribute that is read, in lower case
OPCODE = ("opcode", "op", "type", "label")
ARRAY = ("array", "memname")
LATENCY = ("latency",)
DISTANCE = ("distance", "dist")
_LIKE_TIMING = re.compile(r"lat|delay|dist|cycle|dur|time|timing|stage|iter|omega|carried|back|lag|^ii$|^deptype$")
_OF_GRAPHVIZ = ("labeldistance", "distortion", "_background")


def read(text: str, name: str, machine: Machine, warn: Callable[[str], object]) -> Instance:
    graph = parser.DotGraph(text)
    for (node, key), values in graph.stated.items():
        if len(values) > 1 and key in (*OPCODE[:2], *ARRAY, *LATENCY):
            raise InputError(f"has two values of {key}: {listed(sorted(values), 2)}", f"node {shown(node)}")
    position = {node: k for k, node in enumerate(graph.nodes)}
    known = {*opcodes.KNOWN, *opcodes.SYNONYMS, *machine.instructions}
    nodes = [_node(node, attributes, known) for node, attributes in graph.nodes.items()]
    edges = [_edge(source, target, attributes, position) for source, target, attributes in graph.edges]
    unstated = {k for k, (_, _, attributes) in enumerate(graph.edges) if attributes.keys().isdisjoint(DISTANCE)}
    notes = [*_unread(graph), *guess_distances(nodes, edges, unstated)]
    loop, notes = on_machine(Body(name, "A data-flow graph", nodes, edges, notes=notes), machine)
    for note in [*unused_parts(machine, {word for node in nodes for word in (*node.keys, *node.arrays)}), *notes]:
        warn(note)
    return loop


def _value(attributes: Attributes, spellings: tuple[str, ...]) -> str | None:
    values = {attributes[key] for key in spellings if key in attributes}
    if len(values) > 1:
        raise InputError(f"its {' and its '.join(spellings)} differ")
    return min(values, default=None)


def _opcode(attributes: Attributes, known: Collection[str]) -> str:
    """Find a node's opcode. A label often adds a number or an operand, as in `ADD_3`; a `type` may be the data's."""
    if attributes.get("opcode"):
        return attributes["opcode"]
    given = [attributes[key] for key in OPCODE if attributes.get(key)]
    if not given:
        raise InputError(f"has no opcode; give it one of the attributes {', '.join(OPCODE)}")
    words = [word for text in given for word in [text, *re.findall(r"[A-Za-z]+", text.replace("\\n", " "))]]
    return next((word for word in words if word in known or word.lower() in known), given[0])


def _node(name: str, attributes: Attributes, known: Collection[str]) -> BodyNode:
    with located(f"node {shown(name)}"):
        opcode, array, latency = _opcode(attributes, known), _value(attributes, ARRAY), _value(attributes, LATENCY)
        duration = None if latency is None else number(latency, "latency", 0)
    word, _, type = opcode.lower().partition(".")
    meant = opcodes.SYNONYMS.get(word, word)
    own = (opcode, opcode.lower(), word)
    keys = [*own[:2], *opcodes.typed_keys(meant, opcodes.FLOATS.get(type, type))[:-1], word, meant]
    guess = None
    if opcodes.is_math(meant) or meant in ("call", *opcodes.BLOCK_MOVES):
        keys += ["math", "call"] if opcodes.is_math(meant) else ["call"]
        guess = Guess("a routine", own)
    elif meant in opcodes.LIKE and meant != "trunc":  # here that is the cast
        keys.append(opcodes.LIKE[meant])
    elif meant not in opcodes.KNOWN:
        close = difflib.get_close_matches(word, sorted(known), 1)
        hint = f" (did you mean {shown(close[0])}?)" if close else ""
        guess = Guess(f"the unknown opcode {shown(opcode)}{hint}", own)
    arrays, free = (array,) if array else (), meant in opcodes.NO_INSTRUCTION
    return BodyNode(name, tuple(dict.fromkeys(keys)), arrays=arrays, free=free, duration=duration, guess=guess)


def _edge(source: str, target: str, attributes: Attributes, position: dict[str, int]) -> Edge:
    with located(f"edge {shown(source)} -> {shown(target)}"):
        kind = attributes.get("kind", "").lower()
        distance = number(_value(attributes, DISTANCE) or "0", "distance", 0)
        edge = Edge(position[source], position[target], distance, kind if kind in KINDS else "data")
        if "latency" not in attributes:
            return edge
        latency = number(attributes["latency"], "latency")
        return edge._replace(latency=lambda _: latency)


def _unread(graph: parser.DotGraph) -> Iterator[str]:
    of_edges = [attributes for _, _, attributes in graph.edges]
    timed = [("nodes", list(graph.nodes.values()), LATENCY), ("edges", of_edges, LATENCY + DISTANCE)]
    for owners, all_attributes, read in timed:
        keys = {key for attributes in all_attributes for key in attributes} - {*read, *_OF_GRAPHVIZ}
        if timing := sorted(filter(_LIKE_TIMING.search, keys)):
            yield f"{listed(timing, MOST_NAMED)} of {owners} may be timing, but is not read; use {', '.join(read)}"
    kinds = {attributes["kind"] for attributes in of_edges if attributes.get("kind", "data").lower() not in KINDS}
    if kinds:
        yield f"edges of the kind {listed(sorted(kinds), MOST_NAMED)} are read as data; the other kind is order"
