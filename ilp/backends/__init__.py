"""HiGHS, CBC and PuLP's other solvers: how a program reaches them, and how far their answers are trusted."""
