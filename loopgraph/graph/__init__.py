"""The untimed dependence graph, whose nodes are only opcodes, and its timing by a machine description."""
