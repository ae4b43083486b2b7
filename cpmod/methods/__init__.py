"""The methods of the portfolio. To add one, write a `Method` here, and list it in `strategy.py` and docs/engines.md.

Every method needs numpy, so each submodule is imported at its first use as an attribute of this package (PEP 562).
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cpmod.methods import aggregation as aggregation
    from cpmod.methods import annealing as annealing
    from cpmod.methods import energetic as energetic
    from cpmod.methods import lifetimes as lifetimes
    from cpmod.methods import list_scheduling as list_scheduling
    from cpmod.methods import partition as partition
    from cpmod.methods import pinning as pinning
    from cpmod.methods import pump as pump
    from cpmod.methods import relaxation as relaxation
    from cpmod.methods import sat as sat
    from cpmod.methods import surrogate as surrogate
else:

    def __getattr__(name: str) -> object:
        if find_spec(f"{__name__}.{name}") is None:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f"{__name__}.{name}")
