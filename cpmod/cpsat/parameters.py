"""A user's parameters for CP-SAT, and which of them keep its answer from being a proof."""

from collections.abc import Mapping
from typing import Any

from cpmod.cpsat.base import cp_model
from rcmsp.errors import InputError, shown, unknown

_OUR_ARGUMENTS = {
    "max_time_in_seconds": "time_limit",
    "num_workers": "workers",
    "num_search_workers": "workers",
    "random_seed": "seed",
}
# By sat_parameters.proto, these change the problem or relax what counts as a solution. The gap limits need no place
# here, since an optimum counts only where CP-SAT's bound has reached it.
_CHANGING_THE_PROBLEM = (
    "fix_variables_to_their_hinted_value",
    "instantiate_all_variables",
    "use_optional_variables",
    "subsolver_params",
)


def set_parameters(solver: cp_model.CpSolver, parameters: Mapping[str, Any]) -> str:
    """Set fields of `SatParameters`; an enum takes its value or its name. Returns why no proof counts, if so."""
    if not isinstance(parameters, Mapping):
        raise InputError(f"must map CP-SAT's parameters to values, not {shown(parameters)}", "parameters")
    own = solver.parameters
    known = [name for name, member in vars(type(own)).items() if isinstance(member, property)]
    for name, value in parameters.items():
        if name in _OUR_ARGUMENTS:
            raise InputError(f"give {_OUR_ARGUMENTS[name]}= in place of {name}", "parameters")
        if name not in known:
            raise InputError(unknown("parameter of CP-SAT", name, known), "parameters")
        usual = getattr(own, name)
        try:
            if hasattr(usual, "extend") and not isinstance(value, str):  # a repeated field
                usual.extend(value)
            else:
                names_of_enum = getattr(type(usual), "__members__", {})
                setattr(own, name, names_of_enum.get(value, value) if isinstance(value, str) else value)
        except (TypeError, AttributeError, RuntimeError):
            raise InputError(f"{name} cannot be {shown(value)}", "parameters") from None
    changing = [name for name in parameters if name in _CHANGING_THE_PROBLEM]
    return f"under the parameter {changing[0]}, the solver's answer is no proof" if changing else ""
