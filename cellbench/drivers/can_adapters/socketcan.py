"""A SocketCAN interface is set up with `ip link`, and python-can ignores what we ask of it."""

import json
import os
import shutil
import subprocess
from collections.abc import Mapping
from typing import Any

from cellbench.drivers.can_adapters.table import AdapterError

_VIRTUAL = ("vcan", "vxcan")
_FD_MTU = 72
_RATE_TOLERANCE = 0.01  # the kernel reports the rate that its clock can make


def check_listen_only(channel: str) -> None:
    link = _describe(channel)
    if link is None:
        cause = f"'ip -details link show {channel}' failed, so listen-only mode is not confirmed"
        raise AdapterError(cause, "Check the interface's name, and install iproute2.")
    if link.get("linkinfo", {}).get("info_kind") not in _VIRTUAL and not _listens_only(link):
        raise AdapterError(
            f"{channel} is not in listen-only mode, which only the administrator can set",
            f"Take it down, and run 'sudo ip link set {channel} up type can listen-only on'.",
        )


def mismatches(options: Mapping[str, Any], listen_only: bool) -> list[str]:
    channel = str(options.get("channel", ""))
    if (link := _describe(channel)) is None:
        return []
    found = [] if "UP" in link.get("flags", ()) else ["is down"]
    for key, timing in (("bitrate", "bittiming"), ("data_bitrate", "data_bittiming")):
        wanted, actual = options.get(key), _controller(link).get(timing, {}).get("bitrate")
        if actual and isinstance(wanted, int) and abs(wanted / actual - 1) > _RATE_TOLERANCE:
            found.append(f"has a {key} of {actual}, not {wanted}")
    if options.get("fd") and link.get("mtu", _FD_MTU) < _FD_MTU:
        found.append("has CAN FD off")
    if _listens_only(link) and not listen_only:
        found.append("is in listen-only mode, so it can neither send nor acknowledge")
    return [f"the CAN interface {channel} {each}; only 'ip link' changes that" for each in found]


def _listens_only(link: Mapping[str, Any]) -> bool:
    return "LISTEN-ONLY" in _controller(link).get("ctrlmode", ())


def _controller(link: Mapping[str, Any]) -> Any:
    return link.get("linkinfo", {}).get("info_data", {})


def _describe(channel: str) -> Any:
    program = shutil.which("ip", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"]))
    command = (program or "ip", "-details", "-json", "link", "show", "dev", channel)
    try:
        return json.loads(subprocess.run(command, capture_output=True, timeout=5).stdout)[0]
    except (OSError, LookupError, ValueError, subprocess.SubprocessError):
        return None
