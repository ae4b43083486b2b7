"""Expanded assembly as a control-flow graph with a node for each instruction. A position is the index of a line."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise

import networkx as nx

from pipeliner.aarch64 import mnemonics
from pipeliner.aarch64.instructions import Instruction, decode, decode_word
from pipeliner.inputs.assembly.assembler import Expanded

ROOT = -1  # the predecessor of each place where control may enter the file
OPAQUE = decode("opaque")  # stands for data, for `.inst`, and for whatever follows the end of a section
_NAME = r'(?:"[^"]*"|[A-Za-z_.$][\w.$]*)'
LABEL = re.compile(rf"({_NAME}):")
_SECTION = re.compile(r"\t\.(?:section\t)?((?<=\.)(?:text|data|bss)\b|(?<=\t)\S).*")
_DECLARATION = re.compile(rf"\t\.(?:globl|weak|type(?=.*function))\t({_NAME})")
_ASSIGNMENT = re.compile(rf"(?:\t?\.weakref\s+)?({_NAME})(?: = |, )")
_ENCODED = re.compile(r"\t\.inst\t(0x[0-9a-f]+)")
_WITHOUT_BYTES = re.compile(  # or with padding only
    r"\t\.(globl|weak|local|hidden|protected|internal|type|size|p2align|loc|file|ident|arch\w*|cpu|symver|variant_pcs|cfi_\w+)\b"
)
_READ_ONLY = re.compile(r'\t\.text|\t\.section\t[^,]*,"[^w"]*"')
_WITH_OFFSET = re.compile(rf"({_NAME})\)?[-+]\(?\d")


class Listing:
    """The `code` of each section that has instructions, with its labels and its edges.

    `flow` has the edges within functions. `graph` adds those of calls and returns, and those from the `ROOT`.
    """

    def __init__(self, expanded: Expanded) -> None:
        self.lines: list[str] = []
        self.origins: dict[int, tuple[str, int]] = {}
        self.section_at: list[str] = []
        section = "\t.text"
        for k, line in enumerate([*expanded.lines, section]):
            if _SECTION.fullmatch(line):
                self.lines.append("")  # the last of these in a section stands for its end
                self.section_at.append(section)
                section = line
            if k in expanded.origins:
                self.origins[len(self.lines)] = expanded.origins[k]
            self.lines.append(line)
            self.section_at.append(section)
        self.lines.pop()
        self.code: dict[int, Instruction] = {}
        self.instructions: set[int] = set()  # the positions that hold code, however it is written
        self.following: dict[int, int] = {}
        self.labels: dict[str, int] = {}  # the position of the instruction or datum that each names
        self.defined_at = {found[1]: k for k, line in enumerate(self.lines) if (found := LABEL.match(line))}
        for section in dict.fromkeys(self.section_at[k] for k in self.origins):
            self._read_section([k for k in range(len(self.lines)) if self.section_at[k] == section])

    def _read_section(self, positions: list[int]) -> None:
        waiting, items = [], []
        for k in positions:
            line = self.lines[k]
            if label := LABEL.match(line):
                waiting.append(label[1])
            elif k == positions[-1] or (
                line and not any(each.match(line) for each in (_WITHOUT_BYTES, _ASSIGNMENT, _SECTION))
            ):
                encoded = _ENCODED.fullmatch(line)
                known = decode(line) if k in self.origins else encoded and decode_word(int(encoded[1], 16))
                self.code[k] = known or OPAQUE
                self.instructions |= {k} if known or encoded else set()
                self.labels |= dict.fromkeys(waiting, k)
                items.append(k)
                waiting.clear()
        self.following |= {k: after for k, after in pairwise(items) if self.code[k].mnemonic not in mnemonics.LEAVING}
        labelled = set(self.labels.values())
        for k, after in reversed(list(pairwise(items))):  # data that runs on into an instruction is code too
            self.instructions |= {k} if after in self.instructions and after not in labelled else set()

    def following_in_text(self, position: int) -> list[int]:
        """The later instructions and data of the same section."""
        return [k for k in self.code if k > position and self.section_at[k] == self.section_at[position]]

    def is_read_only(self, symbol: str) -> bool:
        """Whether a symbol, with any relocation and offset, is defined in a section that cannot be written."""
        names = re.findall(_NAME, symbol.rpartition(":")[2])
        is_defined = len(names) == 1 and names[0] in self.defined_at
        return is_defined and bool(_READ_ONLY.match(self.section_at[self.defined_at[names[0]]]))

    @cached_property
    def targets(self) -> dict[int, int]:
        """Where each direct branch or call goes, if that is a label of this file."""
        direct = (k for k, each in self.code.items() if each.is_branch or each.is_direct_call)
        return {k: self.labels[self.code[k].target] for k in direct if self.code[k].target in self.labels}

    @cached_property
    def functions(self) -> dict[int, list[str]]:
        """The names of each entry that is exported, is declared a function, or is called."""
        declared = {found[1] for found in map(_DECLARATION.match, self.lines) if found}
        declared |= {each.target for each in self.code.values() if each.is_direct_call}
        names = defaultdict(list)
        for name, position in self.labels.items():
            if name in declared and position in self.instructions:
                names[position].append(name)
        return dict(names)

    @cached_property
    def _references(self) -> list[str]:
        """The operands that may use a label as a value."""
        others = (line for k, line in enumerate(self.lines) if k not in self.targets and not LABEL.match(line))
        telling = (line for line in others if not _WITHOUT_BYTES.match(line) and not line.startswith("\t.asci"))
        return [operands for line in telling for operands in line.split(maxsplit=1)[1:]]

    @cached_property
    def address_taken(self) -> set[int]:
        """The instructions whose addresses are used as values. An indirect branch may go to any of them."""
        return self._named_in(self._references, _NAME)

    def _named_in(self, texts: Iterable[str], pattern: str | re.Pattern[str]) -> set[int]:
        names = {name for text in texts for name in re.findall(pattern, text)}
        return {self.labels[name] for name in names & self.labels.keys()} & self.instructions

    @cached_property
    def layout_dependent(self) -> set[int]:
        """The instructions whose addresses take part in arithmetic, so that the code around them must keep its size."""
        found = self._named_in(self._references, _WITH_OFFSET)
        for k, each in self.code.items():
            if each.mnemonic in mnemonics.TAKING_ADDRESS:  # a pointer to another function is only called
                others = self.functions.keys() - {self.entry_before(k)}
                found |= self._named_in([each.target], _NAME) - others
            found |= {k} if each.names_place and each.target.startswith("#") else set()
        return found

    def entry_before(self, position: int) -> int | None:
        """The entry of the function in whose text a position lies."""
        section = self.section_at[position]
        return max((k for k in self.functions if k <= position and self.section_at[k] == section), default=None)

    @cached_property
    def flow(self) -> "nx.DiGraph[int]":
        flow = nx.DiGraph(list(self.following.items()))
        flow.add_nodes_from(self.code)
        for k, each in self.code.items():
            if each.mnemonic not in mnemonics.CALLS:
                flow.add_edges_from((k, target) for target in self._targets_of(k))
        return flow

    def _targets_of(self, position: int) -> list[int]:
        """Where a branch or call may go within the file. One to an alias or to an expression counts as indirect."""
        each = self.code[position]
        if position in self.targets:
            return [self.targets[position]]
        is_direct = each.is_branch or each.is_direct_call
        is_indirect = is_direct and (each.target in self._aliases or not re.fullmatch(_NAME, each.target))
        return sorted(self.address_taken) if is_indirect or each.mnemonic in mnemonics.INDIRECT else []

    @cached_property
    def _aliases(self) -> set[str]:
        return {found[1] for found in map(_ASSIGNMENT.match, self.lines) if found}

    @cached_property
    def graph(self) -> "nx.DiGraph[int]":
        """The interprocedural graph. A routine of this file may have any convention, so its returns are edges too."""
        graph = self.flow.copy()
        for call in (k for k, each in self.code.items() if each.mnemonic in mnemonics.CALLS):
            for entry in self._targets_of(call):
                graph.add_edge(call, entry)
                returns = (k for k in {entry} | nx.descendants(self.flow, entry) if self.may_leave_file(k))
                graph.add_edges_from((k, self.following[call]) for k in sorted(returns))
        # A label that is no function's, and whose own address is taken, may be put in the link register.
        continuations = self._named_in((text for text in self._references if "-" not in text), _NAME)
        for position in filter(self.may_leave_file, self.code):
            graph.add_edges_from((position, k) for k in sorted(continuations - self.functions.keys()))
        graph.add_node(ROOT)
        graph.add_edges_from((ROOT, k) for k in sorted({*self.functions, *self.address_taken}))
        reached = nx.descendants(graph, ROOT)
        for k in sorted(self.instructions):  # code that nothing leads to is taken for a function too
            if k not in reached:
                graph.add_edge(ROOT, k)
                reached |= {k} | nx.descendants(graph, k)
        return graph.subgraph(reached | {ROOT}).copy()

    def may_leave_file(self, position: int) -> bool:
        """Whether an instruction is a return or may be a tail call."""
        each = self.code[position]
        return (each.is_branch or each.mnemonic in mnemonics.LEAVING) and position not in self.targets
