"""Runs a reader in a process of its own, since a damaged file can crash or hang its library."""

import faulthandler
import os
import pickle
import re
import subprocess
import sys
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TypeVar, cast

from cellbench.errors import InputError
from cellbench.options import calling_function, from_python

_T = TypeVar("_T")

LEAST_S = 10.0
LEAST_BYTES = 1_000_000_000

_START_S = 300.0  # a virus scanner makes first imports slow
_LONGEST_S = 1_800.0
_SETTINGS = {
    "POLARS_MAX_THREADS": "2",  # each thread counts against the memory limit
    "OPENBLAS_NUM_THREADS": "1",
    "HDF5_USE_FILE_LOCKING": "FALSE",  # some network disks have no locks
}
_is_child = False


def isolated(read: Callable[[], _T], what: str, path: Path) -> _T:
    """`read` must be fit to pickle, and calls `allow` before its library sees the file."""
    cause = f"the {what} is damaged or cut short"
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            input=pickle.dumps((read, calling_function())),
            capture_output=True,
            env=os.environ | _SETTINGS | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            timeout=_START_S + _LONGEST_S,
        )
    except subprocess.TimeoutExpired:
        cause += ": reading it does not end"
    except OSError as error:
        cause = f"the process that reads a {what} cannot be started: {error.strerror}"
        raise InputError(cause, "Export the log as CSV.", path) from None
    else:
        result = pickle.loads(done.stdout) if done.returncode == 0 else None
        if isinstance(result, InputError):
            raise result
        if result is not None:
            return cast(_T, result)
        if missing := re.search(
            rb"(?m)^(?:ModuleNotFound|Import)Error: ([ -~]{0,150})", done.stderr
        ):
            cause = f"the library that reads a {what} cannot be loaded: {missing[1].decode()}"
            raise InputError(cause, "Install cellbench again.", path)
        if b"Timeout (" in done.stderr:
            cause += ": reading it takes far longer than its size explains"
        elif b"MemoryError" in done.stderr or b"memory allocation" in done.stderr:
            cause += ": it asks for far more memory than its size explains"
        elif b"NotImplementedError" in done.stderr:
            cause += ", or of a version that cannot be read"
    raise InputError(cause, "Copy it again, or export the log as CSV.", path)


def allow(unpacked_bytes: int) -> None:
    """From now on, give the reader the time and the memory that so much data can need."""
    if not _is_child:
        return
    # This timer needs no Python thread, so it also ends a loop in compiled code.
    faulthandler.dump_traceback_later(min(LEAST_S + unpacked_bytes / 1e6, _LONGEST_S), exit=True)
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError):
            used = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
            most = used + LEAST_BYTES + 20 * unpacked_bytes
            hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
            resource.setrlimit(resource.RLIMIT_DATA, (most, hard))
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def serve() -> None:
    global _is_child
    _is_child = True
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not spoil the answer
    read, function = pickle.load(sys.stdin.buffer)
    try:
        with nullcontext() if function is None else from_python(function):
            result = read()
    except InputError as error:
        result = error
    faulthandler.cancel_dump_traceback_later()
    with answer:
        pickle.dump(result, answer)
