"""What the tuned engine adds to the published formulations: presolve, heuristics, bounds and valid inequalities."""
