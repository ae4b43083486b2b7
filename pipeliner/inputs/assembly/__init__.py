"""The loops of hand-written assembly, and that assembly with its loops pipelined.

`assembler` has clang expand the source, and `listing` makes a control-flow graph of the result. `liveness`, `points_to`
and `dependences` analyse it, and `loops` makes each `MachineLoop`. `compiler` has them pipelined, `splicing` writes the
new file, and `verification` reads that back for the checker.
"""
