"""CasADi functions as machine code, cached on disk by content.

Compiled code does the same operations in the same order as CasADi's own interpreter, so both give the same digits.
Wherever something is missing or fails, the interpreter does the work.
"""

import contextlib
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from platformdirs import user_cache_path

_FLAGS = ["-ffp-contract=off", "-fno-math-errno", "-fPIC", "-shared", "-w"]
_FLAGS += ["-fvisibility=hidden", "-DGCC_HASCLASSVISIBILITY"]  # Exported helpers, such as the square, are not inlined.
_SECONDS_PER_OPERATION = 1e-4
_MOST_OPERATIONS = 400_000
_STALE_SECONDS = 900


def native(function: Any) -> Any:
    """The same CasADi function, compiled now or taken from the cache; or unchanged, where there is no C compiler."""
    library = Library(function, level=3 if _operations(function) < 2000 else 1)
    library.start()
    library.wait()
    return function if (loaded := library.load()) is None else loaded


def _compiler() -> list[str] | None:
    chosen = os.environ.get("FLOWSHEET_CC")
    if chosen is not None and chosen.lower() in ("", "none"):
        return None
    for command in [chosen] if chosen else [os.environ.get("CC") or "cc", "gcc", "clang"]:
        words = shlex.split(command, posix=os.name != "nt")
        if words and (path := shutil.which(words[0])):
            # A Mac has a stand-in that only offers to install the real one, in a window.
            absent = sys.platform == "darwin" and subprocess.run(["xcode-select", "-p"], capture_output=True).returncode
            return None if absent and path.startswith("/usr/bin/") else [path, *words[1:]]
    return None


def _vectors() -> list[str]:
    """The flag for wide registers, where this processor has them. They change no digit."""
    features = np.show_config(mode="dicts").get("SIMD Extensions", {})
    return ["-mavx2"] if {"AVX2", "X86_V3"} & {*features.get("baseline", ()), *features.get("found", ())} else []


def _folder() -> Path | None:
    """The cache, unless another user could put code into it."""
    try:
        folder = Path(os.environ.get("FLOWSHEET_CACHE") or user_cache_path("flowsheet")).absolute() / "native"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.lstat()
    except (OSError, RuntimeError):
        return None
    return (
        folder if not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022) else None
    )


def _operations(function: Any) -> int:
    parts = [part for part in [function, *function.find_functions()] if part.is_a("SXFunction")]
    # An integrator lists its equations three times, but needs one of them.
    return sum(part.n_instructions() for part in parts) // (3 if function.is_a("Integrator") else 1)


class Library:
    """A function that is compiled in the background."""

    def __init__(self, function: Any, level: int = 1) -> None:
        self._function, self._command, self._started = function, _compiler(), False
        self._flags = [f"-O{level}", *_FLAGS, *(_vectors() if level > 2 else ())]
        self._waiter: threading.Thread | None = None
        self._path: Path | None = None
        operations = _operations(function)
        self.cost = 0.2 + _SECONDS_PER_OPERATION * operations
        """About how many seconds the compiler needs."""
        if self._command and operations <= _MOST_OPERATIONS and (folder := _folder()):
            digest = hashlib.sha256(repr([ca.__version__, platform.machine(), self._command, self._flags]).encode())
            digest.update(function.serialize().encode())
            self._path = folder / f"fs_{digest.hexdigest()[:32]}{'.dll' if os.name == 'nt' else '.so'}"

    def load(self) -> Any:
        """The compiled function, or None if it is not in the cache by now."""
        if self._path is None or not self._path.exists():
            return None
        try:
            os.utime(self._path)
            options = {"is_diff_in": self._function.is_diff_in(), "is_diff_out": self._function.is_diff_out()}
            return ca.external(self._function.name(), str(self._path), options)
        except (RuntimeError, OSError):
            with contextlib.suppress(OSError):
                self._path.unlink()
            self._path = None
            return None

    def start(self) -> None:
        """Begin to compile, unless this or another process has."""
        if self._started or self._path is None or self._command is None or self._path.exists():
            return
        self._started, work = True, self._path.with_suffix(".work")
        with contextlib.suppress(OSError):
            if time.time() - work.stat().st_mtime > _STALE_SECONDS:
                shutil.rmtree(work)
        try:
            work.mkdir()
        except OSError:
            return
        try:
            generator = ca.CodeGenerator("code.c")
            generator.add(self._function)
            generator.generate(f"{work}{os.sep}")
            script = [sys.executable, "-I", "-S", str(Path(__file__).with_name("compiler.py"))]
            silent: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            command = [*script, str(work), str(self._path), *self._command, *self._flags]
            process = subprocess.Popen(command, start_new_session=True, **silent)
        except BaseException as error:
            shutil.rmtree(work, ignore_errors=True)
            if not isinstance(error, OSError | RuntimeError):
                raise
        else:
            self._waiter = threading.Thread(target=process.wait, daemon=True)
            self._waiter.start()

    def wait(self) -> None:
        """Wait for the compiler. Another process's is given a few times what it should need."""
        if self._waiter is not None:
            self._waiter.join()
        deadline = time.monotonic() + 10 * self.cost
        while self._path and self._path.with_suffix(".work").exists() and time.monotonic() < deadline:
            time.sleep(0.02)


class JitFunction:
    """A function that turns into machine code once it has run long enough for that to pay. Nobody waits for it.

    `compact` is an equivalent with less code, for the compiler.
    """

    def __init__(self, function: Any, compact: Any = None, level: int = 1) -> None:
        self._library = Library(function if compact is None else compact, level)
        loaded = self._library.load()
        self.function, self.compiled = function if loaded is None else loaded, loaded is not None
        self._seconds, self._next_look = 0.0, self._library.cost / 4

    def spent(self, seconds: float) -> None:
        """Count time in the interpreter. The compiler starts at a quarter of its own cost, on another core."""
        self._seconds += seconds
        if not self.compiled and self._seconds >= self._next_look:
            self._next_look = self._seconds + 0.005
            self._library.start()
            if (loaded := self._library.load()) is not None:
                self.function, self.compiled = loaded, True
