"""The CP-SAT models, and the call of the solver.

`plain.py` builds the formulation from `input.py`, `intervals.py`, `registers.py` and `objectives.py`, which hold only
its equations. `variable.py` is the formulation with a variable period. The other files reduce, strengthen or relax
these from outside.
"""
