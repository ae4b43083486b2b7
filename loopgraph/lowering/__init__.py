"""Lowering a loop of LLVM IR to an untimed dependence graph."""
