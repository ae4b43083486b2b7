"""The resource-constrained modulo scheduling problem: loops, schedules, results, bounds and files.

The names in `__all__` are public. Submodules are internal.
"""

from rcmsp.checking.certificate.claims import check_certificate
from rcmsp.checking.verifier import Violation, verify
from rcmsp.errors import ConversionWarning, EngineError, InputError, InputWarning, ModelTooLarge
from rcmsp.files import read, read_all, read_schedule, write, write_schedule
from rcmsp.formats.graphs import from_networkx, to_networkx
from rcmsp.formats.machines import read_machine
from rcmsp.instance import Dependence, Instance
from rcmsp.machine import Machine
from rcmsp.operation import Operation
from rcmsp.result import Result
from rcmsp.schedule import Schedule
from rcmsp.search.bounds import recurrence_bound, resource_bound
from rcmsp.search.set_covering import feasible_set_bound
from rcmsp.sections import Pipeline, pipeline
from rcmsp.unrolling import unroll

__all__ = [
    "ConversionWarning",
    "Dependence",
    "EngineError",
    "InputError",
    "InputWarning",
    "Instance",
    "Machine",
    "ModelTooLarge",
    "Operation",
    "Pipeline",
    "Result",
    "Schedule",
    "Violation",
    "check_certificate",
    "feasible_set_bound",
    "from_networkx",
    "pipeline",
    "read",
    "read_all",
    "read_machine",
    "read_schedule",
    "recurrence_bound",
    "resource_bound",
    "to_networkx",
    "unroll",
    "verify",
    "write",
    "write_schedule",
]
