"""From C, C++, LLVM IR and DOT to the dependence graph of a loop, timed for a machine.

`readers` has the entry points. A program goes through `frontend`, which runs clang with `c/`, to the IR that `llvm/`
parses. `analysis/` finds its loops and their dependences, and `lowering/` builds the untimed graph of `graph/`, which
a machine then times. `dot/` reads such a graph directly. `hls/` has the rules of high-level synthesis.
"""
