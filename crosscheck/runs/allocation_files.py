"""The search for a GraphML graph's allocations, which are HatScheT resource files, in a folder or a tree of folders."""

import os
import re
from pathlib import Path

from rcmsp.errors import InputError
from rcmsp.formats.hatschet.resource_file import design_name


def mirrored_folder(root: Path, graph: Path) -> Path | None:
    """The folder of a graph's allocations, in a tree that repeats the last folders of its path, or those and its name.

    A root that has resource files itself, or no folders, is no such tree, and is returned as it is.
    """
    entries = [entry for entry in root.glob("*") if not entry.name.startswith(".")]
    if any(entry.suffix.lower() == ".xml" for entry in entries) or not any(entry.is_dir() for entry in entries):
        return root
    folders = Path(os.path.abspath(graph)).parts[1:-1]
    suffixes = [folders[first:] for first in range(len(folders) + 1)]  # the longest first
    candidates = [root.joinpath(*suffix, name) for suffix in suffixes for name in (design_name(graph), "")]
    return next((folder for folder in candidates if _allocations_or_none(folder, graph)), None)


def _allocations_or_none(folder: Path, graph: Path) -> list[Path]:
    try:
        return allocations_in(folder, graph)
    except InputError:
        return []


def allocations_in(folder: Path, graph: Path) -> list[Path]:
    """The resource files in a folder, in natural order, less those that are named after another graph."""

    def owner(file: Path) -> str:
        match = re.fullmatch(r"(.*?)_?RM\d*", file.stem, flags=re.IGNORECASE)
        return match[1].lower() if match else ""

    def natural(file: Path) -> list[str]:
        return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", file.name)]

    try:
        files = [file for file in folder.iterdir() if file.suffix.lower() == ".xml" and not file.name.startswith(".")]
        graphs = {design_name(other).lower() for other in graph.parent.iterdir() if other.suffix.lower() == ".graphml"}
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=str(error.filename)) from None
    own = design_name(graph).lower()
    owners = {owner(file) for file in files} - {""}
    others = owners - {own} if own in owners else owners & graphs
    found = sorted((file for file in files if owner(file) not in others), key=natural)
    if not found:
        raise InputError(f"the folder {folder} holds no resource file (.xml) for it", file=str(graph))
    return found
