"""The hardware and the installed versions."""

import os
import platform
import re
import shutil
import subprocess
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np

from lcpm_py.version import __version__

PYTHON_PACKAGES = (
    *("numpy", "scipy", "pandas", "formulaic"),
    *("statsmodels", "cvxpy", "clarabel", "edi-kernels"),
)
R_PACKAGES = ("ordinal", "MASS", "rms", "survey")


@cache
def version(package: str) -> str | None:
    """None if the package is not installed."""
    if package in R_PACKAGES:
        return _ask_r(f"packageVersion('{package}')")
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def describe() -> list[str]:
    blas = np.show_config(mode="dicts")["Build Dependencies"]["blas"]["name"]
    python = f"Python {platform.python_version()} ({blas}): lcpm_py {__version__}"
    r_build = _ask_r("paste0(getRversion(), ' (', basename(extSoftVersion()['BLAS']), ')')")
    return [
        f"Hardware: {_hardware()}",
        f"{python}, {_versions(PYTHON_PACKAGES)}",
        f"R {r_build}: {_versions(R_PACKAGES)}" if r_build else "R not installed",
    ]


def _versions(packages: tuple[str, ...]) -> str:
    return ", ".join(f"{package} {version(package) or 'not installed'}" for package in packages)


def _hardware() -> str:
    system = f"{platform.system()} {platform.machine()}"
    if platform.system() != "Linux":
        return f"{platform.processor()}, {os.cpu_count()} cores, {system}"
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = names[0] if names else "unnamed processor"
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return f"{processor}, {len(os.sched_getaffinity(0))} cores, {memory:.0f} GiB, {system}"


def _ask_r(expression: str) -> str | None:
    if not shutil.which("Rscript"):
        return None
    command = ["Rscript", "-e", f"cat(as.character({expression}))"]
    done = subprocess.run(command, capture_output=True, text=True)
    return None if done.returncode else done.stdout
