"""Get the ST200 loops, compare the models across the period λ, and draw a figure for a paper."""

import pandas

import crosscheck
import instances

loops = instances.fetch("st200")
run = crosscheck.compare(loops, below=1, above=1, time_limit=10, log="st200.jsonl")

solves = pandas.DataFrame(run.rows())
print(solves.pivot_table(index="engine", columns="above_least", values="proved", aggfunc="sum"))
run.figure("periods").savefig("periods.pdf")
