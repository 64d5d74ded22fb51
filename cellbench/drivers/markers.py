"""Files that outlast a reboot, and say which devices a run may have left on. See docs/safety.md."""

import contextlib
import functools
import hashlib
import os
import re
import socket
import sys
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from cellbench.codes import Code
from cellbench.drivers.file_owner import is_ours_or_an_administrators
from cellbench.drivers.locks import resource_key
from cellbench.drivers.zero_current import Shutdown
from cellbench.errors import DeviceError
from cellbench.textfile import OPEN_PATIENCE_S, patiently, sync_name

VARIABLE = "CELLBENCH_STATE_DIR"
_MAX_BYTES = 1_000_000
_PATIENCE_S = 2 * OPEN_PATIENCE_S  # elsewhere than on Windows, a refusal is about the owner


class Marker(BaseModel):
    """One output of one device, with all that is needed to reach it without its bench file."""

    format: str = "cellbench-marker"
    format_version: int = 1
    role: str
    resource: str
    channel: int = 1
    identity: str = ""
    guard_pid: int = 0
    run_folder: str = ""
    bench_file: str = ""
    bench: dict[str, Any] = {}
    tables: dict[str, Any] = {}
    bms_offset_a: float = 0.0
    bms_showed_current: bool = False
    path: Path = Field(default=Path(), exclude=True)
    is_trusted: bool = Field(
        default=False, exclude=True
    )  # written by this user, or an administrator

    @property
    def name(self) -> str:
        return marker_name(self.resource, self.channel)


def marker_name(resource: str, channel: int) -> str:
    return f"{_digest(resource)}-{channel}.json"


def _digest(resource: str) -> str:
    return hashlib.sha256(os.fsencode(resource_key(resource))).hexdigest()[:24]


def folders() -> list[Path]:
    """One for all users; and this user's own, in case that cannot be written."""
    if chosen := os.environ.get(VARIABLE):
        return [Path(chosen).expanduser().absolute()]
    if sys.platform == "win32":
        places = [os.environ.get("PROGRAMDATA"), os.environ.get("LOCALAPPDATA")]
    else:
        own = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
        places = ["/var/tmp", own]
    return [Path(place, "cellbench") for place in places if place and Path(place).is_absolute()]


def write(marker: Marker) -> None:
    """Return once it is on the disk itself."""
    problem = "there is no folder for it"
    for folder in folders():
        try:
            return _write(marker, folder)
        except OSError as error:
            problem = f"{folder}: {error.strerror}"
    raise DeviceError(
        f"the marker that switches the {marker.role} off after a reboot cannot be written "
        f"({problem})",
        f"Make that folder writable, or set {VARIABLE} to one that is kept across a reboot.",
        code=Code.MARKER_FAILED,
    )


def _write(marker: Marker, folder: Path) -> None:
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        if not os.environ.get(VARIABLE) and folder == folders()[0]:
            folder.chmod(0o777)  # not sticky: whoever confirms the off removes the marker
        sync_name(folder)
    # Not `replacing`: in a folder that others can write, its draft's name could be a planted link.
    handle, draft = tempfile.mkstemp(".part", dir=folder)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(marker.model_dump_json(indent=1).encode())
            file.flush()
            if sys.platform != "win32":
                os.fchmod(handle, 0o644)
            os.fsync(handle)
        patiently(lambda: Path(draft).replace(folder / marker.name), _PATIENCE_S)
    finally:
        with contextlib.suppress(OSError):
            Path(draft).unlink()
    sync_name(folder / marker.name)


def read_all(resources: Mapping[str, str] | None = None) -> list[Marker]:
    """A damaged file still marks its device, if that is among `resources`, which are by role."""
    markers = []
    for path in _paths("*.json"):
        try:
            markers.append(_read(path))
        except FileNotFoundError:
            pass
        except (OSError, ValueError):
            markers += [
                Marker(role=role, resource=resource, channel=0, path=path)
                for role, resource in (resources or {}).items()
                if resource and path.name.startswith(_digest(resource))
            ]
    return markers


def _paths(pattern: str) -> list[Path]:
    paths: list[Path] = []
    for folder in folders():
        with contextlib.suppress(OSError):
            paths += sorted(path for path in folder.glob(pattern) if path.is_file())
    return paths


def _read(path: Path) -> Marker:
    with patiently(lambda: path.open("rb"), OPEN_PATIENCE_S) as file:
        marker = Marker.model_validate_json(file.read(_MAX_BYTES))
        is_trusted = is_ours_or_an_administrators(file)
    resource_key(marker.resource)  # raises ValueError
    return marker.model_copy(update={"path": path, "is_trusted": is_trusted})


def named(names: Iterable[str]) -> list[Marker]:
    markers = []
    for path in (path for name in names for path in _paths(name)):
        with contextlib.suppress(OSError, ValueError):
            markers.append(_read(path))
    return markers


def remove(markers: Iterable[Marker]) -> None:
    for marker in markers:
        with contextlib.suppress(OSError):  # one that stays only asks for another switch-off
            patiently(marker.path.unlink, _PATIENCE_S)


def refresh(markers: Iterable[Marker]) -> None:
    """Many systems delete what has lain unchanged in /var/tmp for 30 days."""
    for marker in markers:
        with contextlib.suppress(OSError):
            os.utime(marker.path)


def settle(by_role: Mapping[str, list[Marker]], shutdown: Shutdown) -> list[str]:
    """Remove the markers of confirmed outputs. Return the roles whose markers had to stay.

    Current that the BMS has shown is not disproved by the BMS falling silent.
    """
    kept, bms = [], shutdown.current.bms
    for role, state in shutdown.outputs.items():
        for marker in by_role.get(role, ()):
            if state == "off" and (bms == "zero" or not marker.bms_showed_current):
                remove([marker])
                continue
            kept.append(role)
            if bms == "flowing" and marker.is_trusted and not marker.bms_showed_current:
                with contextlib.suppress(OSError):
                    flagged = marker.model_copy(update={"bms_showed_current": True})
                    _write(flagged, marker.path.parent)
    return kept


def same_address(one: str, other: str) -> bool:
    """Also where one gives a host's name, and the other its IP address."""
    keys = resource_key(one), resource_key(other)
    if keys[0] == keys[1]:
        return True
    first, second = (re.fullmatch(r"tcpip::([^:]+)::(.*)", key) for key in keys)
    if not (first and second and first[2] == second[2]):
        return False
    return _ip_address(first[1]) == _ip_address(second[1])


@functools.cache
def _ip_address(host: str) -> str:
    try:
        return socket.gethostbyname(host)
    except (OSError, UnicodeError):
        return host
