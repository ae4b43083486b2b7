"""The feasible sets of `me`, column generation, and branch and price."""
