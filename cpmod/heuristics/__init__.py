"""Constructive heuristics: iterative modulo scheduling and list scheduling. None of them proves anything."""
