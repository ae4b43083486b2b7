"""The files of a folder that hold loops."""

import os
from collections.abc import Callable
from pathlib import Path

from rcmsp.errors import InputError
from rcmsp.formats import jobshop
from rcmsp.formats.text import read_text

AMBIGUOUS_EXTENSIONS = (".txt", "")  # the extensions that job shops share with notes, licences and scripts


def files_in(folder: Path, extensions: tuple[str, ...], warn: Callable[[str], object]) -> list[Path]:
    """Search a folder recursively, but not its hidden parts, which hold editors' copies and virtual environments."""
    files = sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in extensions
        and not path.is_dir()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )
    certain = [path for path in files if path.suffix.lower() not in AMBIGUOUS_EXTENSIONS]
    ambiguous = [path for path in files if path.suffix.lower() in AMBIGUOUS_EXTENSIONS]
    return sorted(certain + [path for path in ambiguous if _is_job_shop(path, bool(certain), warn)])


def _is_job_shop(path: Path, among_other_loops: bool, warn: Callable[[str], object]) -> bool:
    """A text that only begins like a job shop is a damaged one, but among other loops it may be any table."""
    try:
        text = read_text(path) if path.is_file() else ""
    except InputError:  # such as a program, or an empty file
        return False
    if not jobshop.looks_like_job_shop(text):
        return False
    if among_other_loops:
        try:
            jobshop.parse(text, path.name, warn=lambda _: None)
        except InputError as error:
            warn(f"{name_of(path)} is left out, since it is no job shop: {error}")
            return False
    return True


def name_of(path: Path) -> str:
    return os.fsencode(path).decode(errors="backslashreplace")
