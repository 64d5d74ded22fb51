"""The choice between pyvisa-py and an installed VISA, and that VISA's aliases."""

import contextlib
import functools
import os
import re
from typing import Literal

import pyvisa
from pyvisa import rname
from pyvisa.ctwrapper.highlevel import IVIVisaLibrary

VisaChoice = Literal["auto", "installed", "pyvisa-py"]

INSTALL_VISA = "Install NI-VISA or the Keysight IO Libraries, for Python's bitness"


class UnavailableError(Exception):
    """A library, a driver, a permission or a local device is missing. Has a cause and a remedy."""


class AbsentError(UnavailableError):
    """The system lists no such device."""


def is_alias(resource: str) -> bool:
    try:
        rname.parse_resource_name(resource)
    except rname.InvalidResourceName:
        return bool(re.fullmatch(r"[A-Za-z_][\w-]{0,254}", resource, re.ASCII))
    return False


def manager_for(resource: str, choice: VisaChoice) -> pyvisa.ResourceManager:
    """Sockets and serial ports stay with pyvisa-py, whose failures the drivers are tested on."""
    if choice == "installed" or is_alias(resource):
        return _installed()
    if choice == "auto" and not resource.upper().startswith(("TCPIP", "ASRL", "VICP")):
        with contextlib.suppress(UnavailableError):
            return _installed()
    return pyvisa.ResourceManager("@py")


def resolve(resource: str) -> str:
    """Return the resource that an alias stands for. It reads VISA's settings, and opens nothing."""
    if not is_alias(resource):
        return resource
    remedy = "Give a VISA resource such as TCPIP::192.0.2.7::5025::SOCKET, or a serial port."
    try:
        name = _installed().resource_info(resource).resource_name
    except UnavailableError as error:
        cause = f"'{resource}' could only be a VISA alias, and {error.args[0]}"
        raise UnavailableError(cause, f"{remedy} For an alias: {INSTALL_VISA}.") from None
    except pyvisa.Error:
        name = None
    if not name:
        cause = f"the installed VISA has no alias '{resource}'"
        raise UnavailableError(cause, f"Add it in NI MAX or Connection Expert. Or: {remedy}")
    return name


def resolved_if_possible(resource: str) -> str:
    try:
        return resolve(resource)
    except UnavailableError:
        return resource


def why_no_installed_visa() -> str | None:
    try:
        _installed()
    except UnavailableError as error:
        return str(error.args[0])
    return None


def _installed() -> pyvisa.ResourceManager:
    chosen = os.environ.get("PYVISA_LIBRARY")
    if chosen or _is_installed():
        try:
            return _manager(chosen or "@ivi")
        except Exception as error:  # whatever a library raises as it loads
            cause = f"the installed VISA library cannot be loaded ({' '.join(str(error).split())})"
    else:
        cause = "no NI or Keysight VISA library is installed"
    raise UnavailableError(cause, f"{INSTALL_VISA}, or remove 'visa' from the bench file.")


@functools.cache  # the search starts other programs
def _is_installed() -> bool:
    return bool(IVIVisaLibrary.get_library_paths())


@functools.cache  # pyvisa would unload it after each use, and loading can take seconds
def _manager(library: str) -> pyvisa.ResourceManager:
    return pyvisa.ResourceManager(library)
