"""A software pipeliner for AArch64: machine code in, faster machine code out.

`inputs/` finds each `MachineLoop` of `loop.py`, `passes/` turn it into a prologue, a kernel and an epilogue, and
`checker/` validates the translation. `aarch64/` alone knows instructions. Only `benchmark/` runs the user's code.
"""
