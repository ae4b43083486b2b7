"""MiniZinc data of the cyclic-rcpsp and rcpsp benchmarks, as .dzn or as JSON."""
