"""The JSON format of machines."""

import os
from os import PathLike
from pathlib import Path

from rcmsp.errors import InputError, located, shown
from rcmsp.formats import native
from rcmsp.formats.jsontext import checked_object, numeric, parse_json, renamed
from rcmsp.formats.text import read_text, stem
from rcmsp.machine import Machine

FORMAT = 1
_KEYS = ("format", "name", "description", "resources", "per_array", "registers", "clock", "instructions")


def read_machine(path: str | PathLike[str]) -> Machine:
    """The machine in a JSON file. A text without an extension that is no file names a bundled one, such as `hls`."""
    if isinstance(path, str) and not os.path.isfile(path) and not Path(path).suffix:
        from importlib.metadata import entry_points  # it is slow to import

        for lookup in entry_points(group="cpmod.machines", name="bundled"):
            machine: Machine = lookup.load()(path)
            return machine
    path = Path(path)
    with located(file=str(path)):
        document = checked_object(parse_json(read_text(path)), "top level")
        native.check_format(document, FORMAT)
        checked_object(document, "top level", _KEYS, required=["instructions"])
        with located("resources"):
            given = renamed(checked_object(document.get("resources", {}), ""), str.strip, "")
            resources = {name: numeric(size, "a capacity") for name, size in given.items()}
        entries = renamed(checked_object(document["instructions"], "instructions"), str.strip, "instructions")
        instructions = {}
        for key, entry in entries.items():
            with located(f"instructions[{shown(key)}]"):
                instructions[key] = native.to_operation(key, checked_object(entry, "", native.TIMING_KEYS), str.strip)
        per_array = native.typed(document, "per_array", [], "a list of resources")
        if not all(isinstance(resource, str) for resource in per_array):
            raise InputError(f"expected a list of resources, not {shown(per_array)}", "per_array")
        return Machine(
            resources,
            instructions,
            tuple(resource.strip() for resource in per_array),
            native.register_files(document),
            native.clock_of(document),
            native.typed(document, "name", stem(path), "text"),
            native.typed(document, "description", "", "text"),
        )
