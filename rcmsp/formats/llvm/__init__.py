"""Innermost loops from LLVM IR, and from C through clang. Nothing here runs the user's code.

In the order of the work: `toolchain`, `syntax`, `module`, `flow`, `addresses`, `objects`, `memory`, `bodies`, `reader`.
"""
