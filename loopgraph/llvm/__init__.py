"""Textual LLVM IR: its verifier, and the parsers of instructions, modules and debug metadata."""
