"""What follows from a loop at one period, without any search.

`FoldedLoop` is the whole loop, `ReducedLoop` the operations that must be decided,
and `ImpliedLags` what holds between them.
"""
