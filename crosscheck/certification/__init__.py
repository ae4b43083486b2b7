"""The prover, which finds certificates. It builds on the checker's view of a loop, and on nothing that an engine runs.

Nothing here is trusted: a certificate counts once the checker has passed it, and so does a better schedule.
"""
