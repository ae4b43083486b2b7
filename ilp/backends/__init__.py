"""The MIP solvers HiGHS, CBC and PuLP's others: how a program reaches them, and how far their answers are trusted."""
