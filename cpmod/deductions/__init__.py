"""Presolve: reductions, constraint propagation and lower bounds for a loop at one period, without any search.

`FoldedLoop` is the whole loop, `ReducedLoop` the operations that must be decided, and `LagMatrix` the longest paths
between those.
"""
