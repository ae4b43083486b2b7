"""Branch and bound on a set-partitioning formulation of dense packings, with Ryan and Foster's branching.

Where each node holds its resources for one cycle, a schedule partitions the nodes into at most λ sets that fit the
capacities. Few nodes fit together, so all such sets can be enumerated. A subproblem keeps those that its lags allow,
and is infeasible when they cannot cover the nodes. A *node* is always an operation here, never a subproblem.

`tree.py` holds the open subproblems, and `worker.py` drives the search. `branch_and_bound.py` branches,
`propagation.py` makes every deduction, in integers, and the LP of `simplex.py` only guides those two.
"""
