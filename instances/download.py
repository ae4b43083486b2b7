"""Downloading a public benchmark set from a pinned git commit. No other code of the project downloads anything."""

import io
import os
import re
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from instances.public_sets import SETS, PublicSet
from rcmsp import InputError
from rcmsp.errors import option, unknown
from rcmsp.readers import File

SOURCE_NOTE = "SOURCE.md"
STALL_SECONDS = 60  # without any data, after which git gives up a download


def fetch(name: str, folder: File | None = None, *, repository: File | None = None) -> Path:
    """Get a public set into a new folder, by default one of its name, and return that folder.

    `repository` is a mirror or a local clone with the pinned commit. A folder that an earlier call has filled is
    returned as it is, without any download.
    """
    if name not in SETS:
        raise InputError(unknown("set", name, SETS))
    public, target = SETS[name], Path(name if folder is None else folder)
    if is_fetched(name, target):
        return target
    if os.path.lexists(target) and (not target.is_dir() or any(target.iterdir())):
        raise InputError(
            f"exists, and was not made by fetching {name}; move it, or choose another folder", file=str(target)
        )
    try:
        files = _read(public, public.repository if repository is None else os.fspath(repository))
        _write_atomically(files | {SOURCE_NOTE: _source_note(name).encode()}, target)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=str(target)) from None
    return target


def is_fetched(name: str, folder: Path) -> bool:
    note = folder / SOURCE_NOTE
    return os.path.isfile(note) and note.read_bytes().split() == _source_note(name).encode().split()


def _source_note(name: str) -> str:
    public = SETS[name]
    return f"# {name}\n\nFrom {public.repository} at commit {public.commit}.\n\nLicence: {public.licence}.\n"


def _read(public: PublicSet, repository: str) -> dict[str, bytes]:
    """Map each path of the set to its content. That comes from git's objects, so no checkout can change a byte."""
    if os.path.isdir(repository):
        return _selected(public, repository, repository)
    with tempfile.TemporaryDirectory(prefix="cpmod-", ignore_cleanup_errors=True) as clone:
        _git(clone, "init", "--quiet", "--bare", failure="no scratch repository could be made")
        source = os.path.abspath(repository) if os.path.exists(repository) else repository
        patience = "-c", "http.lowSpeedLimit=1", "-c", f"http.lowSpeedTime={STALL_SECONDS}"
        failure = f"{repository} could not be fetched ({option('repository')} takes a mirror or a local clone)"
        _git(clone, *patience, "fetch", "--quiet", "--depth=1", "--", source, public.commit, failure=failure)
        return _selected(public, clone, repository)


def _selected(public: PublicSet, clone: str, origin: str) -> dict[str, bytes]:
    """Read the files that the set selects, and its licence notices, from a repository that has the pinned commit."""
    failure = f"{origin} is no clone of {public.repository} with the commit {public.commit}"
    listing = _git(clone, "ls-tree", "-r", "-z", "--full-tree", public.commit, failure=failure)
    entries = (os.fsdecode(entry).partition("\t") for entry in listing.split(b"\0") if entry)
    blobs = {path: mode_type_and_id.split()[2] for mode_type_and_id, _, path in entries}
    chosen = {
        match.expand(target): blob
        for path, blob in blobs.items()
        for pattern, target in public.selection.items()
        if (match := re.fullmatch(pattern, path))
    }
    if len(chosen) != public.files or not blobs.keys() >= set(public.notices):
        raise InputError(f"{origin} has {len(chosen)} of the {public.files} files of the set, or lacks its licence")
    chosen |= {PurePosixPath(path).name: blobs[path] for path in public.notices}
    asked = "".join(f"{blob}\n" for blob in chosen.values()).encode()
    contents, files = io.BytesIO(_git(clone, "cat-file", "--batch", given=asked, failure=failure)), {}
    for path in chosen:
        *_, size = contents.readline().split()  # the id and the type come first; a missing blob has no size
        if not size.isdigit():
            raise InputError(f"{origin} lacks the content of {path}; give a complete clone")
        files[path] = contents.read(int(size))
        contents.readline()
    return files


def _git(folder: str, *arguments: str, failure: str, given: bytes = b"") -> bytes:
    # Within a git hook, these variables would point the command at the user's own repository.
    of_hooks = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY", "GIT_COMMON_DIR")
    variables = {name: value for name, value in os.environ.items() if name not in of_hooks}
    variables["GIT_TERMINAL_PROMPT"] = "0"  # a repository that has moved would else ask for a password
    try:
        done = subprocess.run(["git", "-C", folder, *arguments], input=given, capture_output=True, env=variables)
    except FileNotFoundError:
        raise InputError("fetching needs git, which is not on the PATH") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().splitlines()
        raise InputError(f"{failure}; git says: {said[0] if said else f'exit code {done.returncode}'}")
    return done.stdout


def _write_atomically(files: Mapping[str, bytes], target: Path) -> None:
    """Fill a hidden folder and rename it, so that a failure leaves nothing behind."""
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".cpmod-", dir=target if target.exists() else target.parent) as scratch:
        filled = Path(scratch, "set")
        for path, content in files.items():
            (filled / path).parent.mkdir(parents=True, exist_ok=True)
            (filled / path).write_bytes(content)
        if not target.exists():
            filled.rename(target)
            return
        # An empty folder must stay, since it may be a shell's working folder. The note marks it as complete.
        for entry in sorted(filled.iterdir(), key=lambda entry: entry.name == SOURCE_NOTE):
            entry.rename(target / entry.name)
