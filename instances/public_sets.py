"""The public benchmark sets: where each comes from, and which of its files the manual's figures are on."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PublicSet:
    """Some files of a git repository at one commit.

    `selection` maps a regular expression for paths in the repository to the path in the set, as for `re.sub`.
    """

    contents: str
    repository: str
    commit: str
    licence: str
    selection: dict[str, str]
    files: int  # that the selection must find
    notices: tuple[str, ...]  # the files with its licence and its credits


_MINIZINC = "https://github.com/MiniZinc/minizinc-benchmarks", "26bcd0a78433025f7b6896a6fa8caf128795760b", "MIT"
_HATSCHET = "https://github.com/SpeedyBK/hatschet", "8e3a5919744b042d3578c011dfd0c92ea522193d", "LGPL-3.0"
_JSPLIB = "https://github.com/tamy0612/JSPLIB", "eea2b60dd7e2f5c907ff7302662c61812eb7efdf", "none stated"
_KOBE = "https://github.com/ptal/kobe-scheduling", "a36af08de2bd5094424675d13ba32ed0015a725f", "none stated"
_OF_HATSCHET = ("LICENSE", "benchmarks/README.md")

# HatScheT has each graph twice. Ours are those with the edges that limit chaining to 200 MHz.
_GRAPH_AT_200_MHZ = r"\w+/graph\d+(?:\.200MHz\.graphml|_RM\.xml)"
_NOT_DFSIN_1 = r"(?!dfsin/graph1[._])"  # no figure of the manual is on this graph

SETS = {
    "st200": PublicSet(
        "20 loops for the ST200 VLIW processor",
        *_MINIZINC,
        {r"cyclic-rcpsp/(\w+\.dzn)": r"\1"},
        files=20,
        notices=("LICENSE",),
    ),
    "chstone": PublicSet(
        "262 HLS loops of the CHStone programs",
        *_HATSCHET,
        {rf"benchmarks/ChStone/{_NOT_DFSIN_1}({_GRAPH_AT_200_MHZ})": r"\1"},
        files=2 * 262,
        notices=_OF_HATSCHET,
    ),
    "origami": PublicSet(
        "22 signal-processing graphs",
        *_HATSCHET,
        {r"benchmarks/origami/(\w+\.(?:graphml|xml))": r"\1"},
        files=2 * 22,
        notices=("LICENSE",),
    ),
    "allocations": PublicSet(
        "787 resource files for chstone and origami",
        *_HATSCHET,
        {
            rf"benchmarks/ChStone_Pareto/{_NOT_DFSIN_1}(\w+/\w+\.xml)": r"chstone/\1",
            r"benchmarks/Origami_Pareto/(\w+/RM\d+\.xml)": r"origami/\1",
        },
        files=787,
        notices=_OF_HATSCHET,
    ),
    "machsuite": PublicSet(
        "91 HLS loops of the MachSuite programs",
        *_HATSCHET,
        {rf"benchmarks/MachSuite/({_GRAPH_AT_200_MHZ})": r"\1"},
        files=2 * 91,
        notices=_OF_HATSCHET,
    ),
    "jsplib": PublicSet(
        "162 job shops",
        *_JSPLIB,
        {r"instances/(\w+)": r"\1"},
        files=162,
        notices=("README.md",),
    ),
    "psplib": PublicSet(
        "24 projects of PSPLIB's j30 set",
        *_KOBE,
        {r"data/rcpsp/j30\.sm/(j30\d?[13579]_1\.sm)": r"\1"},  # the first draw of every other class of parameters
        files=24,
        notices=("README.md",),
    ),
}
