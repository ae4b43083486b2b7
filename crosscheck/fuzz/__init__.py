"""Fuzzing: differential and metamorphic testing of the engines on random loops, with test-case reduction."""
