"""The loops of clang's final assembly, and that assembly with new code before each loop.

`listing` and `mir` parse clang's assembly and its machine IR, `build` pairs their loops with those of the IR, and
`analysis` makes a `MachineLoop` of each. `compiler` has them pipelined, and `patching` inserts the code.
"""
