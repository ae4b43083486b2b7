"""Cross-check a loop at several periods, and plot each engine's time: python sweep_with_plot.py [FILE.png]."""

import sys

import crosscheck

run = crosscheck.sweep("fir", ["fds", "cp/plain", "fds/plain"], first=4, last=8)
for line in run.table("questions"):
    print(f"period {line['period']}: {line['verdict']} on Cmax {line['value']}, ground {line['ground']}")
run.figure("time").savefig(sys.argv[1] if len(sys.argv) > 1 else "sweep.png")
