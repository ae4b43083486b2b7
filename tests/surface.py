"""The public surface as data. `python -m tests.surface` prints it, to be stored with a release."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re

from crosscheck.cli import COMMANDS, main

PACKAGES = ("cpmod", "crosscheck", "ilp", "instances", "rcmsp")


def parameters(function):
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:  # an exception with a built-in constructor
        return []
    return [" ".join([p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]) for p in listed]


def names():
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{package}.{name}"] = parameters(value) if callable(value) else []
            if not inspect.isclass(value):
                continue
            fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
            for member in {*fields, *(member for member in vars(value) if not member.startswith("_"))}:
                method = getattr(value, member, None)
                found[f"{package}.{name}.{member}"] = parameters(method) if inspect.isfunction(method) else []
    return dict(sorted(found.items()))


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command.split(), "--help"])
    declarations = re.findall(r"^  (-\S.*?)(?:  |$)", text.getvalue(), re.MULTILINE)
    return sorted(flag for line in declarations for flag in re.findall(r"--[a-z-]+", line))


if __name__ == "__main__":
    lines = {**names(), **{f"crosscheck {command}".strip(): flags(command) for command in ["", *COMMANDS]}}
    print("{\n" + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in lines.items()) + "\n}")
