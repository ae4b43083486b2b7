"""The certificate checker, with each of its rules and their proofs. docs/certificates.md gives the keys of a file.

It calls no code that an engine runs, not even the verifier's, so that no single fault can fool both. That is why it
computes again what other modules compute. Read it in this order: `data`, `tables`, `facts`, `time_scaling`,
`search_space`, `farkas`, `clauses`, `difference_logic`, `claims`.

Derived constraints
-------------------

Chain-breaking arcs (`chains`). Each is a list of dependences that follow one another and may all be combinational,
whose delays add up to more than the clock. It adds an arc from the first source to the last target, one cycle longer
than the path. Proof: without that cycle every dependence on the path is tight, so all chain and the clock is missed.

Redundant resources (`points`). Each is a list of `[demand, weight]`, where a demand gives an amount for each resource.
Each cycle of a table with that demand takes that weight of the new resource. Its capacity is the greatest weight of
the loop's demands that fit one slot together, a knapsack problem. Proof: every slot of a schedule holds such a set.

From here on only arcs, resources and limits count. To forget the clock loses no schedule.

Periods
-------

`optimal` with a free period must rule out all smaller periods. `infeasible` must rule out the fixed period, or all up
to the ceiling H = Σ max(1, table length, outgoing latency). Proof: take a schedule with a period above H. Mark for each
operation that many slots from its start; some slot is unmarked. Delete it from every period. No table spans it, no
positive latency does, and other gaps only shrink toward 0. Register needs and stages do not grow. So the period one
lower has a schedule too.

Without overlap, the same argument keeps all starts below H, and the checker uses the period 2H, at which nothing wraps.

Each entry of `periods` has one of these kinds:
- `count` has a multiplier for each resource. In the surrogate constraint, the cheapest choices together take more than
  λ slots offer. Smaller periods offer less.
- `path` has arcs that follow one another: a cycle of positive lag, or a path whose lag is at least `max_stages` × λ.
  Lags grow as λ falls, so smaller periods fail too.
- `search` has a proof, as below. Smaller periods fail too if the loop is monotone.
- `range` has a refutation in difference logic, with no other key than `parts`. Each axiom is checked for all periods
  that earlier entries leave, so those fail too.

A loop is *monotone* if no latency is negative, and no row of a choice that fits the machine rises from offset 0 on.
Redundant resources do not count. Then a schedule of period λ gives one of λ + 1. Proof: insert a slot after the last
slot of every period, so that σ becomes σ + ⌊σ / λ⌋, and keep all choices.
- No gap that was at least 0 shrinks. So all dependences hold, and so do the arcs of chains, whose latency is positive.
- In an old slot, each operation is at least as far into its table as before, and holds no more. Nothing starts in the
  new slot, which therefore holds no more than the slot before it. Redundant resources hold if the others do.
- The same values are live in an old slot as before, and in the new slot only some of those in the slot before it.
- Each operation keeps its stage.

Branch and bound
----------------

A proof has `parts`, and either `paths` and `steps` or a refutation in difference logic. It may have `lags`, and a
`unit`. A *node* has a time window and a set of choices for each operation. If any schedule meets the limits and the
cutoff `value` − 1, one lies in the *root*, which is as follows:
- Windows follow the arcs
    Proof: σ_j ≥ σ_i + lag. If Bellman-Ford does not end within its bound, a cycle is positive and the root is empty.
- A value of size s in a file of R adds an arc from each read back to its birth, with θ = 0 and distance ⌊R / s⌋ − ω
    Proof: A longer life has more than ⌊R / s⌋ copies in some slot. These arcs are numbered after the chains.
- Starts are below `max_stages` × λ; a cutoff on Cmax or stages bounds them too; one on registers limits each file
    Proof: By definition. No objective is negative, so a negative cutoff needs no steps.
- Starts are at most Σ_i (λ − 1 + the longest lag leaving i, or ωλ of a read by i)
    Proof: Keep slots and choices, and make all starts least while each read comes at most max(its present gap, 0) after
    its value's birth. With a negative latency that gap can be below 0. No objective or need grows. Each start is then
    the length of a path that leaves each operation once, and waits less than λ at each.
- Without registers, a start is at most L (λ − 1) after its earliest, where L operations hold a resource
    Proof: The same, keeping only the slots of those L

`parts` may list disjoint *components*, each a list of operations. Only those and the arcs within each component count.
Dropping constraints loses no schedule. A component can then move by whole periods, and all together by any number of
cycles. So the first operation of the first component starts at 0, and that of each other one in 0 … λ − 1. Each must be
strongly connected, which makes its windows finite. They are refused where time is minimised, or nothing overlaps.

The `steps` walk the tree depth first. A node is pruned when a window or a set of choices is empty; none may stay open.
- `["time", i, t]` branches into σ_i ≤ t, then σ_i > t.
- `["choice", i, k]` branches into i taking choice k, then any other.
- `["sum", row, ...]` is a Farkas combination of rows, each with an integer multiplier f ≥ 0 as its last entry.
- `["clauses", lemma, ...]` prunes the node by a refutation of its CNF encoding.

These rows are valid inequalities, which every schedule obeys:
- `["step", p, t, f]`: if the source of `paths[p]` starts at t or later, its target starts at t + lag or later.
- `["slot", r, s, f]`: the load of resource r in slot s is at most its capacity.
- `["read", v, k, s, f]`: value v has at least as many copies in slot s as s comes between its birth and its read k.
- `["file", F, s, f]`: the sizes of the copies in slot s add up to at most the need of file F.
- `["objective", f]`: the weighted sum, or the needs of all files together, are at most the cutoff.

A combination reads Σ_i f_i(start and choice of i) + terms in copies and needs ≤ b. The checker takes the least of each
f_i over its window, and of the other terms between 0 and what the file holds. What that leaves of b is the slack. If it
is negative, the combination is a Farkas certificate, and prunes the node. Otherwise a start that costs more than the
slack above its least is impossible, and the window is tightened.

Values are numbered in the order of their first reads, counting only those in a file that is limited or minimised.

Implied arcs
------------

Each entry of `lags` is a Farkas combination of these rows, and gives one more arc. These arcs are numbered last.
- `["arc", k, f]`: σ_j − σ_i is at least the lag of arc k.
- `["read", v, k, f]`: the lifetime of value v lasts at least until its read k.
- `["file", F, f]`: the sizes times the lifetimes in file F add up to at most λ times its limit, since each slot holds
  at most that limit.

No lifetime may keep a positive coefficient, and the others are dropped. What remains must read f (σ_j − σ_i) ≥ b,
whose Chvátal-Gomory rounding is an arc of lag ⌈b / f⌉, or 0 ≥ b for some b > 0, which ends the proof.

Register partitions
-------------------

For the objective `registers`, `better` may be a list of `[limits, proof]`, with a limit for each file. Each proof works
within its limits. The checker lists all partitions of the cutoff among the files, and each must fit some entry.

CNF encoding
------------

The checker encodes a node itself, in `clauses.py`, whose numbering is part of the format. There is a variable for
"starts at t or later", for each slot and choice of an operation, and for each cycle in which a value may be live. Arcs
become implications, and capacities become binary decision diagrams. A slot also holds at least what the other slots
have no room for. Every schedule of the node satisfies these clauses. They say nothing of a weighted sum.

A lemma lists the literals of a new clause, a 0, and the numbers of earlier clauses, counted from 0. With the new clause
taken to be false, each of those must leave one literal, which is then true, and the last must leave none. That is
reverse unit propagation with hints, as in the LRAT format. Some lemma must be the empty clause.

Time scaling
------------

A proof with a `unit` u, which must divide the period, is about a coarser loop. The period, latencies, durations and a
cutoff on Cmax or the weighted sum are divided by u and rounded down. A hold from a up to b becomes one from ⌈a / u⌉ up
to ⌊b / u⌋. The redundant resources are dropped, and the proof may have `points` of its own, for the coarser loop.

Proof: replace each σ by ⌊σ / u⌋. Since ⌊x + y⌋ ≥ ⌊x⌋ + ⌊y⌋, the arcs and the cutoff hold, and stages stay. What holds
a resource in the coarse cycle T held it in cycle uT + u − 1, and the same values are live in both.

With `stretch` [i, f] as well, the unit is u / f and need not divide the period λ. The loop must be monotone, and there
must be no cutoff. The coarse period is the next longer one, k = ⌊fλ / u⌋ + 1, and the stage limit is dropped. In return
operation i is one unit longer: its table repeats its first cycle, and its positive latencies grow by 1.

Proof: multiply all times by f, and shift the schedule so that i starts in the last slot. Insert ku − fλ ≥ 1 slots after
it, as for monotone loops. Each later cycle is now at least 1 further from the start of i. So there is room for its
table to repeat its first cycle, and each of its positive latencies has a cycle to spare. Shift again, so that i starts
in the last cycle of a unit, and divide as above. That cycle alone stands for the first coarse cycle of i. The original
table and latencies follow from the beginning of the next unit on.

Difference logic
----------------

A refutation has `atoms`, `axioms` and `lemmas`. An atom `[i, j, θ, ω]` is the arc σ_j − σ_i ≥ θ − ωλ. Atoms are
numbered from 1, and a negative literal is the negation, which in integers is the arc (j, i, 1 − θ, −ω). Besides the
n operations, vertex n is time 0. Vertex n + 1 + i is the rank of the choice of i, among those that fit.

These arcs are *given*, since they hold in the root: the arcs that count; the bounds on ranks; with components, those
on their first operations; and without, σ ≥ 0 and the stage limit. With a cutoff, or without overlap, there is only one
period, and the ends of the windows are given in place of the stage limit.

*Intervals* are numbered in this order. Each operation has one for each of its holds, and for each run of consecutive
ranks whose tables have that hold; the bounds of the run are its *conditions*. Each value has one from its birth to each
read. Iteration m of an interval lies mλ later; without overlap, m is 0.

Each axiom is a nogood: arcs that no schedule obeys all at once. Its clause negates those that are not given,
which must be atoms or their negations. The lemmas then lead from these clauses to the empty one, as above. The
intervals of an axiom must be of one resource or file, and no hold or value may come twice with the same iteration.
- `["cycle", literal, ...]`
    The arcs form a cycle of positive lag. The lag is linear in λ, so a range is checked at its two ends.
- `["overlap", [interval, m], ...]`
    A forbidden set: the amounts exceed the capacity. The arcs are the conditions, and say that each interval begins
    before each ends. Proof: all of them would hold the cycle in which the last one begins.
- `["load", interval, ...]`
    The amounts times the cycles exceed λ times the capacity, at the longest period. The arcs are the conditions.
- `["energy", b, x, y, [interval, m, least, most], ...]`
    Energetic reasoning, for one period. The arcs are the conditions, and least ≤ σ − σ_b ≤ most for each interval's
    operation. The pieces that must lie in the cycles from σ_b + x up to σ_b + y exceed y − x times the capacity.
    Proof: min(y, end) − max(x, begin) is at most such a piece, and is concave in σ, so it is least at either bound.
- `["objective", literal, ...]`
    The arcs that leave time 0 are lower bounds on starts, whose weighted sum exceeds the cutoff.
"""
