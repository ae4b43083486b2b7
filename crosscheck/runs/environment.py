"""The package versions and the hardware that are logged with each result, for reproducibility."""

import contextlib
import os
import platform
from functools import cache
from pathlib import Path
from typing import Any

PACKAGES = ("cpmod", "ortools", "highspy", "pulp", "cbcbox", "numpy")  # PuLP 3's version also fixes its CBC's


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def release() -> str:
    """The version of cpmod, as it was installed."""
    return str(environment()["versions"].get("cpmod", "unknown"))


@cache
def environment() -> dict[str, Any]:
    from importlib import metadata

    import psutil

    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    hardware = {
        "processor": _processor(),
        "cores": cores(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30),
        "system": f"{platform.system()} {platform.machine()}",
    }
    return {"versions": versions, "hardware": hardware}
