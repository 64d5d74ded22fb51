"""The far ends of USBTMC, VXI-11 and HiSLIP, written from their specifications.

Each passes messages on to a socket on loopback, such as a served simulator's.
"""

import array
import contextlib
import errno
import socket
import struct
import threading
import time
from types import SimpleNamespace

import usb.backend
import usb.core

USB_RESOURCE = "USB0::0x1AB1::0x0E11::DL3A1::INSTR"


class _Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return [] if name == "extra_descriptors" else 0


def _read_line(stream, timeout_s):
    stream.settimeout(timeout_s)
    line = b""
    with contextlib.suppress(TimeoutError):
        while not line.endswith(b"\n") and (byte := stream.recv(1)):
            line += byte
    return line


class UsbBackend(usb.backend.IBackend):
    """One USBTMC instrument, in libusb's place. Only one handle can claim its interface."""

    def __init__(self, port):
        self.refusal = None  # what opening it raises
        self.abort = "works"  # or "hangs", or "pending"
        self.is_plugged_in = True
        self._port = port
        self._stream = self._owner = None
        self._message, self._tag = b"", 0

    def enumerate_devices(self):
        return ["device"] * self.is_plugged_in

    def get_device_descriptor(self, dev):
        return _Descriptor(idVendor=0x1AB1, idProduct=0x0E11, iSerialNumber=3, bNumConfigurations=1)

    def get_configuration_descriptor(self, dev, config):
        return _Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(self, dev, intf, alt, config):
        if intf or alt:
            raise IndexError
        return _Descriptor(bNumEndpoints=2, bInterfaceClass=0xFE, bInterfaceSubClass=3)

    def get_endpoint_descriptor(self, dev, ep, intf, alt, config):
        return _Descriptor(bEndpointAddress=(0x01, 0x82)[ep], bmAttributes=2, wMaxPacketSize=64)

    def open_device(self, dev):
        if self.refusal:
            raise self.refusal
        return object()

    def close_device(self, handle):
        pass

    def get_configuration(self, handle):
        return 1

    def is_kernel_driver_active(self, handle, intf):
        return False

    def claim_interface(self, handle, intf):
        if self._owner:
            raise usb.core.USBError("Resource busy", errno=errno.EBUSY)
        self._owner, self._stream = handle, socket.create_connection(("127.0.0.1", self._port))

    def release_interface(self, handle, intf):
        self._stream.close()
        self._owner = None

    def bulk_write(self, handle, ep, intf, data, timeout):
        kind, self._tag, size, is_last = struct.unpack_from("<BBxxLB", data)
        if kind == 1:
            self._message += bytes(data[12 : 12 + size])
            if is_last:
                self._stream.sendall(self._message)
                self._message = b""
        return len(data)

    def bulk_read(self, handle, ep, intf, buffer, timeout):
        if self._tag is None:  # the short packet that ends an aborted transfer
            return 0
        if not (line := _read_line(self._stream, timeout / 1000)):
            raise usb.core.USBTimeoutError("Operation timed out", errno=errno.ETIMEDOUT)
        header = struct.pack("<BBBxLBxxx", 2, self._tag, ~self._tag & 0xFF, len(line), 1)
        return _fill(buffer, header + line + bytes(-len(line) % 4))

    def ctrl_transfer(self, handle, kind, request, value, index, buffer, timeout):
        if request == 6:  # GET_DESCRIPTOR, of the languages or the serial number
            text = "DL3A1".encode("utf-16-le") if value & 0xFF else b"\x09\x04"
            return _fill(buffer, bytes([len(text) + 2, 3]) + text)
        if request == 3 and self.abort == "hangs":  # INITIATE_ABORT_BULK_IN
            time.sleep(timeout / 1000)
            raise usb.core.USBTimeoutError("Operation timed out", errno=errno.ETIMEDOUT)
        if request == 3:
            self._tag = None
        status = 2 if request == 4 and self.abort == "pending" else 1
        return _fill(buffer, bytes([status]) + bytes(len(buffer) - 1))


def _fill(buffer, data):
    buffer[: len(data)] = array.array("B", data)
    return len(data)


class _Server:
    def __init__(self, port):
        self.is_silent = False
        self.writes = 0  # that reached the instrument
        self._port = port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.resource = self._RESOURCE.format(self._server.getsockname()[1])
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        with contextlib.suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while client := self._server.accept()[0]:
                threading.Thread(target=self._serve, args=[client], daemon=True).start()


class Vxi11Server(_Server):
    """The core channel, on a port of its own. A connection is one link."""

    _RESOURCE = "TCPIP::127.0.0.1,{}::INSTR"

    def _serve(self, client):
        with (
            contextlib.suppress(OSError),
            client,
            client.makefile("rb") as calls,
            socket.create_connection(("127.0.0.1", self._port)) as stream,
        ):
            while mark := calls.read(4):
                call = calls.read(int.from_bytes(mark) & 0x7FFFFFFF)
                procedure = int.from_bytes(call[20:24])
                if not self.is_silent:
                    result = self._answer(procedure, call[40:], stream)
                    reply = call[:4] + struct.pack(">5I", 1, 0, 0, 0, 0) + result
                    client.sendall((len(reply) | 2**31).to_bytes(4) + reply)

    def _answer(self, procedure, arguments, stream):
        if procedure == 10:  # create_link
            return struct.pack(">4I", 0, 1, 0, 1024)
        if procedure == 11:  # device_write
            self.writes += 1
            size = int.from_bytes(arguments[16:20])
            stream.sendall(arguments[20 : 20 + size])
            return struct.pack(">2I", 0, size)
        if procedure == 12:  # device_read; error 15 is a time-out, and reason 4 the message's end
            line = _read_line(stream, int.from_bytes(arguments[8:12]) / 1000)
            return (
                struct.pack(">3I", 0 if line else 15, 4, len(line)) + line + bytes(-len(line) % 4)
            )
        return bytes(4)


class HislipServer(_Server):
    """In synchronized mode. A session has two connections, of which one carries the messages."""

    _RESOURCE = "TCPIP::127.0.0.1::hislip0,{}::INSTR"
    _HEADER = struct.Struct(">2sBBIQ")  # "HS", the type, a control code, a parameter, the length

    def _serve(self, client):
        def send(kind, parameter=0, payload=b""):
            client.sendall(self._HEADER.pack(b"HS", kind, 0, parameter, len(payload)) + payload)

        with contextlib.suppress(OSError), client, contextlib.ExitStack() as opened:
            messages = opened.enter_context(client.makefile("rb"))
            while header := messages.read(self._HEADER.size):
                _, kind, _, parameter, size = self._HEADER.unpack(header)
                payload = messages.read(size)
                if self.is_silent:
                    continue
                if kind == 0:  # Initialize
                    stream = socket.create_connection(("127.0.0.1", self._port))
                    opened.enter_context(stream)
                    send(1, 0x0100_0001)
                elif kind in (15, 17):  # AsyncMaximumMessageSize, AsyncInitialize
                    send(kind + 1, 0, payload)
                elif kind == 7:  # DataEnd
                    self.writes += 1
                    stream.sendall(payload)
                    if b"?" in payload and (line := _read_line(stream, 5)):
                        send(7, parameter, line)
