"""Compiles one C file into the cache, then trims the cache.

It runs as a program of its own, so that it can finish after the process that asked for it has ended:

    python compiler.py WORK_FOLDER LIBRARY COMPILER [FLAG]...
"""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

_MOST_BYTES = 500_000_000
_MOST_SECONDS = 600


def build(work: Path, library: Path, command: list[str]) -> None:
    """The library appears whole or not at all, so other processes can read the cache at any time."""
    try:
        made = work / library.name
        subprocess.run([*command, "code.c", "-o", made.name, "-lm"], cwd=work, check=True, timeout=_MOST_SECONDS)
        with made.open("rb+") as file:
            os.fsync(file.fileno())
        made.replace(library)
    finally:
        shutil.rmtree(work, ignore_errors=True)
    with contextlib.suppress(OSError):
        total = 0
        for old in sorted(library.parent.glob(f"fs_*{library.suffix}"), key=lambda path: -path.stat().st_mtime):
            if (total := total + old.stat().st_size) > _MOST_BYTES:
                old.unlink()


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)  # On a busy machine, the user's own work comes first.
    build(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
