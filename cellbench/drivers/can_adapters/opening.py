"""Opens an adapter, confirms listen-only mode where that can be done, and explains a failure."""

import ctypes
import errno
import socket
import sys
from collections.abc import Sequence
from typing import Any

import can
import serial

from cellbench.drivers.can_adapters import socketcan
from cellbench.drivers.can_adapters.options import BusOptions
from cellbench.drivers.can_adapters.table import AdapterError
from cellbench.drivers.visa.diagnosis import diagnose
from cellbench.drivers.visa.libraries import UnavailableError

_BUFFER_BYTES = 1 << 22  # the default holds only 30 ms of a busy bus
_KVASER_CAN_BE_SILENT = 0x00200000  # canCHANNEL_CAP_SILENT_MODE in canlib.h
_LIBRARIES = {
    "pcan": ("PEAK's PCAN-Basic library", "Install it with PEAK's driver; on macOS, PCBUSB."),
    "kvaser": ("Kvaser's CANlib library", "Install Kvaser's driver, which includes it."),
    "vector": ("Vector's XL Driver Library", "Install it and Vector's driver. It needs Windows."),
    "gs_usb": ("the Python package gs-usb", "Run 'pip install gs-usb'."),
}


def open_adapter(options: BusOptions, filters: Sequence[Any]) -> can.BusABC:
    """Blocks. Raises AdapterError, or python-can's own error where that says it best."""
    interface, arguments = options.interface, dict(options.arguments)
    # Only the kernel's filters will do: with python-can's own, a frame that is filtered out
    # looks like an empty queue.
    filters = arguments.pop("can_filters", None) or filters
    if interface == "socketcan":
        arguments["can_filters"] = filters or None
    try:
        _prepare(options)
        bus = can.Bus(**arguments)
    except Exception as error:  # each of python-can's adapters has errors of its own
        raise _explained(error, options) from None
    try:
        if options.listen_only:
            _confirm_listen_only(interface, bus)
        if interface == "socketcan" and (connection := getattr(bus, "socket", None)):
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
    except Exception:
        bus.shutdown()
        raise
    return bus


def _prepare(options: BusOptions) -> None:
    channel: Any = options.arguments.get("channel", "")
    if options.interface == "gs_usb":
        import libusb_package

        libusb_package.get_libusb1_backend()  # PyUSB keeps it; Windows has no libusb of its own
    elif options.listen_only and options.interface == "socketcan":
        socketcan.check_listen_only(str(channel))
    elif options.listen_only and options.interface == "kvaser":
        from can.interfaces.kvaser import canlib, constants

        has, item = ctypes.c_uint32(), constants.canCHANNELDATA_CHANNEL_CAP
        canlib.canGetChannelData(channel, item, ctypes.byref(has), ctypes.sizeof(has))
        if not has.value & _KVASER_CAN_BE_SILENT:
            raise AdapterError("this model has no listen-only mode", "Use one that has.")


def _confirm_listen_only(interface: str, bus: Any) -> None:
    """python-can goes on if the adapter refuses it."""
    if interface == "slcan":  # an adapter that was left open ignores the command
        bus.close()
        bus.open()
    elif interface == "vector" and bus.mask & ~bus.permission_mask:
        cause = "another program controls the channel, so listen-only mode cannot be set"
        raise AdapterError(cause, "Close that program.")
    elif interface == "pcan":
        from can.interfaces.pcan.basic import PCAN_ERROR_OK, PCAN_LISTEN_ONLY

        result, is_on = bus.m_objPCANBasic.GetValue(bus.m_PcanHandle, PCAN_LISTEN_ONLY)
        if result != PCAN_ERROR_OK or not is_on:
            remedy = "Close any other program that uses it, and update its driver."
            raise AdapterError("it does not confirm listen-only mode", remedy)


def _explained(error: Exception, options: BusOptions) -> Exception:
    interface, channel = options.interface, options.arguments.get("channel")
    number = getattr(error, "errno", None)
    if isinstance(error, AdapterError):
        return error
    # Without Kvaser's library, python-can leaves the names of its functions undefined.
    if (
        isinstance(error, can.CanInterfaceNotImplementedError | ImportError | NameError)
        or (interface == "kvaser" and isinstance(error, AttributeError))
        or (interface == "pcan" and isinstance(error, OSError))
    ):
        unknown = "its library", f"Install the maker's driver. python-can says: {error}"
        library, remedy = _LIBRARIES.get(interface, unknown)
        return AdapterError(f"{library} is missing or cannot be loaded", remedy)
    if interface == "socketcan":
        if sys.platform != "linux":
            return AdapterError("only Linux has SocketCAN", "Use the adapter's own interface.")
        if number in (errno.EAFNOSUPPORT, errno.EPROTONOSUPPORT):
            return AdapterError("the kernel has no CAN driver", "Run 'sudo modprobe can_raw'.")
        if number == errno.ENODEV:
            remedy = "Plug the adapter in. 'ip link' lists the interfaces."
            return AdapterError(f"there is no network interface {channel}", remedy)
    if interface == "pcan" and isinstance(error, KeyError):
        return AdapterError(f"PCAN has no channel {channel}", "Name one such as PCAN_USBBUS1.")
    if interface == "gs_usb":
        return _of_usb(error)
    if isinstance(cause := error.__cause__ or error, serial.SerialException):
        named = diagnose("ASRL", cause, is_pyvisa_py=True)
        if isinstance(named, UnavailableError):
            return AdapterError(named.args[0], named.args[1].replace("'resource'", "'channel'"))
    return error


def _of_usb(error: Exception) -> Exception:
    import usb.core

    number = getattr(error, "errno", None)
    if isinstance(error, usb.core.NoBackendError):
        return AdapterError("the libusb library is missing", "Run 'pip install libusb-package'.")
    if number == errno.EACCES and sys.platform == "linux":
        remedy = "Use it through socketcan, which needs none. Or add a udev rule for it."
        return AdapterError("this user has no permission to use the USB device", remedy)
    if number in (errno.EACCES, errno.EBUSY):
        return AdapterError("another program is using it", "Close that program.")
    if isinstance(error, NotImplementedError) or number == errno.ENOENT:
        return AdapterError("it has no driver that libusb can use", "Bind WinUSB to it with Zadig.")
    return error
