"""Presolve: reductions, constraint propagation and lower bounds for a loop at one period, without any search.

`FixedPeriodLoop` is the whole loop, `ReducedLoop` the operations that must be decided, and `LagMatrix` the longest
paths between those.
"""
