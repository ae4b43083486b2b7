"""The command `fetch`, which lists the public benchmark sets and downloads them."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import instances
from crosscheck.cli.common import monitored
from crosscheck.cli.terminal import print_err, print_out, print_table
from crosscheck.report.table import Table
from instances.download import is_fetched
from instances.public_sets import SETS
from rcmsp import InputError
from rcmsp.errors import options_as_flags, unknown


def fetch(
    names: Annotated[list[str] | None, Argument(metavar="NAME", help="The sets to get; none lists them.")] = None,
    repository: Annotated[
        str | None, Option("--from", metavar="REPOSITORY", help="A mirror or a local clone, in place of upstream.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FOLDER", help="The new folder; by default the set's name.")] = None,
) -> None:
    """Get a public set of loops from its repository, with git."""
    if not names:
        if repository or out:
            raise InputError(f"name the set to get: {', '.join(SETS)}")
        _list_sets()
        return
    for name in (name for name in names if name not in SETS):
        raise InputError(unknown("set", name, SETS))
    if out and len(set(names)) > 1:
        raise InputError("takes one set", "--out")
    for name in dict.fromkeys(names):
        public, folder = SETS[name], out or Path(name)
        if is_fetched(name, folder):
            print_out(f"{folder} is here already; remove it to fetch it again.")
            continue
        print_err(f"fetching {name} from {repository or public.repository}")
        with monitored(verbose=False), options_as_flags({"repository": "--from"}):
            instances.fetch(name, folder, repository=repository)
        print_out(f"{folder}: {public.contents}. Licence: {public.licence}.")


def _list_sets() -> None:
    rows = [
        [name, each.contents, each.licence, each.repository.removeprefix("https://")] for name, each in SETS.items()
    ]
    print_table(Table("Sets", ["set", "contents", "licence", "repository"], rows, keys=1, minor=["repository"]))
    print_out("", "Get one with: cpmod fetch NAME")
