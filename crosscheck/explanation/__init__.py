"""Infeasibility analysis: why a period has no schedule, and what would allow a smaller one."""
