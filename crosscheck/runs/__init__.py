"""Batch execution of solves: fault-isolated worker processes, a resumable log, and the verdicts on its rows."""
