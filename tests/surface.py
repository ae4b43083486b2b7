"""The public surface as data. `python -m tests.surface` prints it, to be stored with a release."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re

from crosscheck.cli import COMMANDS, main
from pipeliner.cc import settings

PACKAGES = ("cpmod", "crosscheck", "ilp", "instances", "rcmsp")
# Public functions return instances of these classes, which are not exported themselves.
RETURNED = (("cpmod.editable", "EditableModel"), ("ilp.editable", "EditableModel"))


def parameters(function):
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:  # an exception with a built-in constructor
        return []
    return [" ".join([p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]) for p in listed]


def members(name, kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    public = {*fields, *(member for member in vars(kind) if not member.startswith("_"))}
    methods = {member: getattr(kind, member, None) for member in public}
    return {f"{name}.{key}": parameters(each) if inspect.isfunction(each) else [] for key, each in methods.items()}


def names():
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{package}.{name}"] = parameters(value) if callable(value) else []
            found |= members(f"{package}.{name}", value) if inspect.isclass(value) else {}
    for module, name in RETURNED:
        found |= members(f"{module}.{name}", getattr(importlib.import_module(module), name))
    return dict(sorted(found.items()))


def flags(program):
    """The long flags of `cpmod-cc`, or of `crosscheck` followed by a command."""
    if program == "cpmod-cc":
        return sorted(settings._NAMES)
    command = program.removeprefix("crosscheck")
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command.split(), "--help"])
    declarations = re.findall(r"^  (-\S.*?)(?:  |$)", text.getvalue(), re.MULTILINE)
    return sorted(flag for line in declarations for flag in re.findall(r"--[a-z-]+", line))


if __name__ == "__main__":
    programs = ["crosscheck", *(f"crosscheck {command}" for command in COMMANDS), "cpmod-cc"]
    lines = names() | {program: flags(program) for program in programs}
    print("{\n" + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in lines.items()) + "\n}")
