"""The strategy for each objective. `rounds.py` runs them."""
