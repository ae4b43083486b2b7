"""Loops whose operations are only opcodes, which a machine turns into timing and units."""
