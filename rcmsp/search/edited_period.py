from rcmsp.search.edited import PeriodScope, scope_of

__all__ = ["PeriodScope", "scope_of"]
