"""The proof scope of a model with a variable period, which `edited.py` defines."""

from rcmsp.search.edited import PeriodScope, scope_of

__all__ = ["PeriodScope", "scope_of"]
