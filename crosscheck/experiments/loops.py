"""The loops of an experiment, which a caller gives as paths, bundled names or objects."""

import os
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

from crosscheck.experiments.settings import as_list
from crosscheck.runs.sources import LoadOptions, LoopSource, find_sources, given_source
from rcmsp import InputError, Instance
from rcmsp.errors import option, shown
from rcmsp.readers import File

Loops = File | Instance | Iterable[File | Instance] | Mapping[str, Instance] | None
_FOR_FILES = ("resources", "instance", "machine", "cflags", "restrict", "cpu")


def sources_of(loops: Loops, options: LoadOptions) -> Iterator[LoopSource]:
    """Read the loops, or all bundled ones for `None`. Namesakes are numbered, since a run knows loops by name."""
    if loops is None:
        yield from find_sources([], options)
        return
    paths, objects = _paths_and_objects(loops)
    taken = set()
    for source in find_sources(paths, options) if paths else ():
        taken.add(source.name)
        yield source
    for name in [] if paths else [name for name in _FOR_FILES if getattr(options, name)]:
        options.warn(f"{option(name)} has no effect, since no loop comes from a file")
    for name, loop in objects:
        unique, number = name, 1
        while unique in taken:
            number += 1
            unique = f"{name} ({number})"
        taken.add(unique)
        yield replace(given_source(name, deepcopy(loop), options), name=unique)


def _paths_and_objects(loops: Loops) -> tuple[list[Path], list[tuple[str, Instance]]]:
    """Split a caller's loops into paths to read and named `Instance` objects."""
    if hasattr(loops, "is_directed"):  # a graph iterates over its nodes, which would be taken for paths
        raise InputError("a graph is no loop yet; convert it with rcmsp.from_networkx")
    named = list(loops.items()) if isinstance(loops, Mapping) else [(None, loop) for loop in as_list(loops)]
    if not named:
        raise InputError("no loop was given")
    paths, objects = [], []
    for name, loop in named:
        if isinstance(loop, Instance):
            objects.append((loop.name if name is None else str(name), loop))
        elif isinstance(loop, str | os.PathLike) and name is None:
            paths.append(Path(loop))
        else:
            expected = "an Instance" + (", a path or the name of a bundled loop" if name is None else " for each name")
            raise InputError(f"expected {expected}, not {shown(loop)}")
    return paths, objects
