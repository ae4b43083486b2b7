"""C and C++ to LLVM IR through clang, with the pragmas and the `restrict` that clang ignores. No code is run.

In the order of the work: `clang`, `headers`, `preprocessed`, `pragmas`, `markers`, `directives`, `callees`, `edits`.
`frontend` runs them all.
"""
