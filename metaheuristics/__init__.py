"""Simulated annealing and tabu search, which each engine runs on its own reduction of the loop and in its own windows.

They prove nothing, and whatever they find passes the verifier. So the engines can share them: a fault here can cost
time, but no answer. Nothing here is public.
"""

ANNEALER, PACKER = f"{__name__}.annealer_jit", f"{__name__}.packer_jit"  # the modules that numba compiles
