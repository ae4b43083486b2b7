"""GCC's builds of a kernel, where a GCC for AArch64 is installed."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from loopgraph.frontend import SAME_RESULTS
from pipeliner import tools
from pipeliner.aarch64 import TRIPLE

GCC = f"{TRIPLE}-gcc"  # on AArch64 Linux, the system's own compiler has this name too
FLAGS = (("-O2",), ("-O3",), ("-O3", "-funroll-loops"))


def gcc_builds(path: Path, cpu: str, warn: Callable[[str], object]) -> dict[str, bytes]:
    """The object file under each set of flags, for the same instruction set and arithmetic as ours."""
    builds = {}
    with tempfile.TemporaryDirectory() as folder:
        unit = Path(folder, "unit.o")
        command = GCC, f"-mcpu={cpu}+nosve", *SAME_RESULTS, "-w", "-c", "-o", str(unit), str(path.absolute())
        for flags in FLAGS if shutil.which(GCC) else ():
            try:
                tools.run_command(GCC, [*command, *flags])
            except tools.ToolFailed as error:
                warn(f"{path}: GCC is left out: {error.cause}")
                return {}
            builds[" ".join(flags)] = unit.read_bytes()
    return builds
