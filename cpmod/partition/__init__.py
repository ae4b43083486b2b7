"""Branch and bound for dense packings, on which nodes share a slot.

Where each node holds its resources for one cycle, a schedule parts the nodes into at most λ sets that fit the
capacities. Few nodes fit together, so all such sets can be listed. A case of the search keeps those that its lags
allow, and is refuted when they cannot cover the nodes.

`tree.py` holds the open cases, and `worker.py` drives the search. `kernel.py` splits cases, `narrowing.py` makes every
deduction, in integers, and `simplex.py` only advises those two.
"""
