"""CAN adapters below python-can's own code: in the place of a serial port or a maker's library."""

import ctypes
import os
import select
import threading
from collections import deque
from types import SimpleNamespace
from unittest.mock import MagicMock


class SlcanAdapter:
    """LAWICEL's protocol on a pseudo-terminal. It acknowledges each command and each frame."""

    def __init__(self):
        import tty

        self._end, self._port = os.openpty()
        tty.setraw(self._port)
        self.path = os.ttyname(self._port)
        self.mode = None  # "O" on the bus, or "L" listening only
        self.bitrate = self.data_bitrate = None
        self.modes, self.sent = [], []
        self.kept = b""  # what it has from an earlier user, and delivers once it is open
        self._is_plugged_in = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def hear(self, frames, between=b""):
        if self.mode:
            os.write(self._end, b"".join(between + self.line(each) for each in frames))

    @staticmethod
    def line(frame):
        head = "T{:08X}" if frame.is_extended_id else "t{:03X}"
        return f"{head.format(frame.arbitration_id)}{frame.dlc}{frame.data.hex()}\r".encode()

    def close(self):
        self._is_plugged_in = False
        self._thread.join()
        os.close(self._end)
        os.close(self._port)

    def _serve(self):
        text = ""
        while self._is_plugged_in:
            if select.select([self._end], [], [], 0.01)[0]:
                *commands, text = (text + os.read(self._end, 4096).decode()).split("\r")
                os.write(self._end, b"".join(map(self._answer, commands)))

    def _answer(self, command):
        letter = command[:1]
        if letter in ("O", "L") and not self.mode:
            self.mode, kept, self.kept = letter, self.kept, b""
            self.modes.append(letter)
            return b"\r" + kept
        if letter == "C" and self.mode:
            self.mode = None
        elif letter == "S" and not self.mode:
            self.bitrate = command
        elif letter == "Y" and not self.mode:
            self.data_bitrate = command
        elif letter and letter in "tTdDbB" and self.mode == "O":
            self.sent.append(command)
            return b"z\r"
        elif letter:
            return b"\a"
        return b"\r"


def fake_pcan(monkeypatch, can_listen=True):
    """`reads` holds a frame's ID, or None for a status message."""
    from can.interfaces.pcan import basic, pcan

    library, values = MagicMock(), {basic.PCAN_API_VERSION.value: b"4.9"}
    library.reads = deque()

    def set_value(channel, parameter, value):
        if can_listen or parameter is not basic.PCAN_LISTEN_ONLY:
            values[parameter.value] = value
        return basic.PCAN_ERROR_OK

    def read(channel):
        message = basic.TPCANMsg()
        if not library.reads:
            return basic.PCAN_ERROR_QRCVEMPTY, message, None
        if (frame_id := library.reads.popleft()) is None:
            return basic.PCAN_ERROR_BUSLIGHT, message, None
        message.ID = frame_id
        return basic.PCAN_ERROR_OK, message, basic.TPCANTimestamp()

    library.SetValue, library.Read = set_value, read
    library.ReadFD = read
    library.GetValue = lambda _, parameter: (basic.PCAN_ERROR_OK, values.get(parameter.value, 0))
    library.GetErrorText.return_value = basic.PCAN_ERROR_OK, b"bus light"
    library.Initialize.return_value = library.InitializeFD.return_value = basic.PCAN_ERROR_OK
    library.listens_only = lambda: bool(values.get(basic.PCAN_LISTEN_ONLY.value))
    monkeypatch.setattr(pcan, "PCANBasic", lambda: library)
    monkeypatch.setattr(pcan, "HAS_EVENTS", False)
    return library


def fake_kvaser(monkeypatch, can_listen=True):
    from can.interfaces.kvaser import canlib, constants

    def channel_data(channel, item, buffer, size):
        ctypes.cast(buffer, ctypes.POINTER(ctypes.c_uint32))[0] = 0x00200000 * can_listen

    library = MagicMock(canGetChannelData=channel_data)
    library.canReadWait.return_value = constants.canERR_NOMSG
    library.kvReadTimer.return_value = constants.canOK
    for name in (
        *("canGetNumberOfChannels", "canGetChannelData", "canOpenChannel", "canIoCtlInit"),
        *("canSetBusParams", "canSetBusParamsFd", "canSetBusOutputControl", "canBusOn"),
        *("canSetAcceptanceFilter", "kvReadTimer", "canReadWait", "canWriteSync", "canBusOff"),
        "canClose",
    ):
        monkeypatch.setattr(canlib, name, getattr(library, name), raising=False)
    return library


def fake_vector(monkeypatch, has_init_access=True):
    """python-can needs `_testing` among the bus's options to run it on any system."""
    from can.interfaces.vector import VectorOperationError, canlib, xldefine

    def open_port(handle, name, mask, permission, *others):
        permission.value &= mask * has_init_access

    library = MagicMock(xlOpenPort=open_port)
    empty = VectorOperationError(xldefine.XL_Status.XL_ERR_QUEUE_IS_EMPTY, "empty", "xlReceive")
    library.xlReceive.side_effect = library.xlCanReceive.side_effect = empty
    monkeypatch.setattr(canlib, "xldriver", library)
    monkeypatch.setattr(canlib, "HAS_EVENTS", False)
    monkeypatch.setattr(canlib, "get_channel_configs", list)
    return library


def fake_gs_usb(monkeypatch):
    from gs_usb.gs_usb import GsUsb

    device = MagicMock(device_capability=SimpleNamespace(fclk_can=48_000_000))
    device.read = lambda frame, timeout_ms: False
    monkeypatch.setattr(GsUsb, "scan", lambda: [device])
    return device
