"""A user's parameters for an ILP solver, and which of them keep its answer from being a proof."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Any

from rcmsp.errors import InputError, shown
from rcmsp.limits import without_numpy

_OUR_ARGUMENTS = {"time_limit": "time_limit", "timeLimit": "time_limit", "threads": "workers", "random_seed": "seed"}
# Our trust in a solver rests on its default tolerances and on the whole model. So a proof counts only under options
# that steer the search, its log or its limits. HiGHS's gaps are such limits, since we read its dual bound.
_STEERING_HIGHS = (
    *("presolve", "presolve_mode", "parallel", "simplex_*strategy", "output_flag", "log_*", "mip_report_level"),
    *("mip_heuristic_*", "mip_pscost_*", "mip_pool_*", "mip_allow_*", "mip_max_*", "mip_min_*", "mip_lp_*"),
    *("mip_detect_symmetry", "mip_root_presolve_only", "mip_lifting_for_probing", "mip_rel_gap", "mip_abs_gap"),
)
_STEERING_PULP = ("msg", "logPath", "presolve", "cuts", "strong")


def check_parameters(parameters: Mapping[str, Any]) -> None:
    if not isinstance(parameters, Mapping):
        raise InputError(f"must map the solver's parameters to values, not {shown(parameters)}", "parameters")
    for name in parameters:
        if name in _OUR_ARGUMENTS:
            raise InputError(f"give {_OUR_ARGUMENTS[name]}= in place of {name}", "parameters")


def doubt_about(parameters: Mapping[str, Any], is_highs: bool) -> str:
    """The reason why the solver's claims are no proofs under these parameters, or "" if they count as usual."""
    patterns = _STEERING_HIGHS if is_highs else _STEERING_PULP
    others = [name for name in parameters if not any(fnmatchcase(str(name), pattern) for pattern in patterns)]
    if not is_highs:  # PuLP puts these values on the solver's command line, where a text could hold any other option
        others += [name for name, value in parameters.items() if name != "logPath" and not isinstance(value, int)]
    return f"under the parameter {others[0]}, the solver's answer is no proof" if others else ""


def set_highs_options(highs: Any, parameters: Mapping[str, Any]) -> None:
    for name, given in parameters.items():
        value = without_numpy(given)
        if not isinstance(name, str) or highs.getOptionType(name)[0].name != "kOk":
            raise InputError(f"HiGHS has no option {shown(name)}", "parameters")
        if not isinstance(value, bool | int | float | str) or highs.setOptionValue(name, value).name != "kOk":
            raise InputError(f"{name} cannot be {shown(value)}", "parameters")
