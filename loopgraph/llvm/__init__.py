"""Innermost loops from LLVM IR. Nothing here runs the user's code.

In the order of the work: `verifying`, `syntax`, `debuginfo`, `module`, `flow`, `addresses`, `objects`, `facts`,
`iterations`, `memory`, `waivers`, `banks`, `nodes`, `bodies`, `reader`.
"""
