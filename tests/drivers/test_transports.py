"""USBTMC, VXI-11 and HiSLIP through pyvisa-py's own code; an installed VISA; serial ports."""

import asyncio
import contextlib
import errno
import gc
import json
import os
import socket
import socketserver
import subprocess
import sys
import threading
from itertools import product
from types import SimpleNamespace

import pytest
import pyvisa
import serial
import usb.backend.libusb1
import usb.core
from pyvisa.constants import StatusCode

from cellbench.codes import Code
from cellbench.drivers.link import Link
from cellbench.drivers.locks import resource_key
from cellbench.drivers.port import CannotOpenError, NoReplyError, PortAddress, PortError, VisaPort
from cellbench.drivers.settings import InstrumentSettings
from cellbench.drivers.table import LinkSettings
from cellbench.drivers.visa import libraries
from cellbench.errors import DeviceError, InputError
from cellbench.session.wiring import check_addresses
from cellbench.simulators.visa import SimulatedVisaLibrary
from rigs.live import REALTIME, live_bench, live_data
from rigs.transports import USB_RESOURCE, HislipServer, UsbBackend, Vxi11Server
from tests.rig import bench_data, make_bench, perform

LOAD = {"load": {"driver": "rigol-dl3000"}}
REPLIES = {b"mute?\n": b"", b"*IDN?\n": b"Another Maker,X1,1,1\n"}


def realtime(test):
    for mark in REALTIME:
        test = mark(test)
    return test


@pytest.fixture(autouse=True)
def no_installed_visa(monkeypatch):
    monkeypatch.delenv("PYVISA_LIBRARY", raising=False)
    monkeypatch.setattr(libraries, "_is_installed", lambda: False)


@pytest.fixture
def echo():
    """An instrument that repeats every line, but for those in REPLIES."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            with contextlib.suppress(OSError):
                for line in self.rfile:
                    self.wfile.write(REPLIES.get(line, line))

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server.server_address[1]
        server.shutdown()


@pytest.fixture
def device(monkeypatch, echo):
    backend = UsbBackend(echo)
    monkeypatch.setattr(usb.backend.libusb1, "get_backend", lambda **options: backend)
    return backend


def port_at(resource, timeout_s=0.5, **settings):
    return contextlib.closing(VisaPort(PortAddress(resource, timeout_s, 9600, **settings)))


def refusal(resource):
    async def connect():
        address = PortAddress(resource, 2, 9600)
        link = Link("the load", VisaPort(address), address, LinkSettings(), ["ANY"])
        with pytest.raises(DeviceError) as caught:
            await link.connect()
        await link.close()
        return caught.value

    return asyncio.run(connect())


def within(seconds, action):
    """Whether the action ends in time. The limits are far from both the right and wrong times."""
    thread = threading.Thread(target=action, daemon=True)
    thread.start()
    thread.join(seconds)
    return not thread.is_alive()


def time_out(port, request=b"mute?\n"):
    with pytest.raises(NoReplyError):
        port.exchange(request, "line")


@realtime
@pytest.mark.parametrize("abort", ["works", "hangs", "pending"])
def test_a_usb_abort_does_not_hold_up_the_next_command(device, abort):
    device.abort = abort
    with port_at(USB_RESOURCE) as port:
        long = b"x" * 150
        assert port.exchange(long + b"\n", "line") == long
        assert within(3, lambda: time_out(port))
        assert port.exchange(b"off\n", "line") == b"off"


@realtime
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # pyvisa-py's socket
@pytest.mark.parametrize("protocol", [Vxi11Server, HislipServer])
def test_a_silent_peer_costs_one_time_out(echo, protocol):
    with contextlib.closing(protocol(echo)) as server, port_at(server.resource) as port:
        time_out(port)  # on VXI-11, the instrument itself reports this one
        assert port.exchange(b"ping?\n", "line") == b"ping?"
        server.is_silent = True
        for _ in ("in a call", "in opening"):
            assert within(3, lambda: time_out(port, b"on\n"))
        server.is_silent, writes = False, server.writes
        assert port.exchange(b"off?\n", "line") == b"off?"
        assert server.writes == writes + 1
        for thread in threading.enumerate():
            if thread.name == "visa" and thread is not port._thread._thread:
                thread.join(10)
        gc.collect()


def test_another_unit_on_hislip_is_not_called_silent(echo):
    """One that is called silent is sent "off" all the same."""
    with contextlib.closing(HislipServer(echo)) as server:
        assert refusal(server.resource).code is Code.WRONG_INSTRUMENT


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # pyvisa-py's socket
def test_a_refused_hislip_connection_is_named(caplog):
    caplog.set_level("CRITICAL", "pyvisa")  # or its record would keep that socket
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1::hislip0,{unused.getsockname()[1]}::INSTR"
        with port_at(resource, 5) as port, pytest.raises(PortError, match="refused"):
            port.exchange(b"ping?\n", "line")
    gc.collect()


def test_stray_lines_in_a_usb_reply_are_dropped(device, monkeypatch):
    monkeypatch.setattr("rigs.transports._read_line", lambda stream, timeout_s: b"3.7\r\n0\n")
    with port_at(USB_RESOURCE, 5) as port:
        assert port.exchange(b"MEAS:VOLT?\n", "line") == b"3.7"


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (
            usb.core.USBError("Access denied", errno=errno.EACCES),
            'ATTR{idVendor}=="1ab1"' if sys.platform == "linux" else "another program",
        ),
        (NotImplementedError("Operation not supported"), "no driver"),
        (usb.core.USBError("Entity not found", errno=errno.ENOENT), "no driver"),
    ],
)
def test_a_missing_usb_permission_or_driver_is_named(device, error, words):
    device.refusal = error
    with port_at(USB_RESOURCE, 5) as port, pytest.raises(CannotOpenError) as caught:
        port.exchange(b"*IDN?\n", "line")
    assert words in f"{caught.value.cause} {caught.value.remedy}"


def test_a_usb_device_that_is_in_use_another_unit_or_absent_is_named(device):
    with port_at(USB_RESOURCE, 5) as first, port_at(USB_RESOURCE, 5) as second:
        first.exchange(b"ping\n", "line")
        with pytest.raises(CannotOpenError, match="another program"):
            second.exchange(b"ping\n", "line")
    with port_at(USB_RESOURCE.replace("DL3A1", "DL3A2"), 5) as port:
        with pytest.raises(CannotOpenError, match="has the serial number DL3A1"):
            port.exchange(b"ping\n", "line")
        device.is_plugged_in = False
        with pytest.raises(CannotOpenError, match="no USB device 1ab1:0e11 is plugged in"):
            port.exchange(b"ping\n", "line")


def test_a_missing_usb_library_is_named():
    script = (
        "import sys; sys.modules['usb'] = None\n"
        "from cellbench.drivers.port import PortAddress, VisaPort\n"
        f"VisaPort(PortAddress({USB_RESOURCE!r}, 5, 9600, visa='pyvisa-py')).exchange(b'', 'open')"
    )
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "CannotOpenError: the USB library (PyUSB, with libusb) is missing" in said


def test_gpib_without_a_library_is_not_called_silent():
    error = refusal("GPIB0::5::INSTR")
    assert error.code is Code.TRANSPORT_UNAVAILABLE
    assert "no NI or Keysight VISA" in error.cause and "does not answer" not in error.cause


def test_a_serial_port_without_permission_is_named(monkeypatch):
    def refuse(*arguments, **options):
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with port_at("ASRL9::INSTR") as port, pytest.raises(CannotOpenError, match="no permission"):
        port.exchange(b"ping\n", "line")


@pytest.fixture
def terminal():
    ends = os.openpty()
    yield os.ttyname(ends[1])
    for end in ends:
        os.close(end)


def test_a_serial_port_that_is_absent_in_use_or_set_wrongly_is_named(terminal, tmp_path):
    def cause(path, baud_rate=9600):
        port = VisaPort(PortAddress(f"ASRL{path}::INSTR", 1, baud_rate))
        with pytest.raises(CannotOpenError) as caught:
            port.exchange(b"", "open")
        return caught.value.cause

    assert cause(tmp_path / "ttyUSB0") == "there is no such serial port"
    assert "refuses its settings" in cause(terminal, 2**31 + 1)
    with serial.Serial(terminal, exclusive=True):
        assert "another program is using it" in cause(terminal)


def test_a_real_ports_parity_does_not_keep_the_bench_from_a_simulator(terminal):
    with port_at(f"ASRL{terminal}::INSTR", data_bits=7, parity="even") as port:
        assert port.exchange(b"", "open")


def test_prologix_and_an_alias_without_a_visa_are_refused_with_their_line(tmp_path):
    def check(resource):
        load = {"driver": "rigol-dl3000", "resource": resource}
        data = bench_data({"load": load}, simulation=None)
        with pytest.raises(InputError, match=r"line \d+") as caught:
            check_addresses(make_bench(tmp_path, data))
        return str(caught.value)

    assert "Prologix adapters are not supported" in check("PRLGX-ASRL0::/dev/ttyUSB0::INTFC")
    assert "no NI or Keysight VISA library is installed" in check("MyLoad")


@pytest.fixture
def installed(monkeypatch):
    """A maker's library, which knows one alias and finds no instrument."""
    opened = []

    class Library(pyvisa.highlevel.VisaLibraryBase):
        def open_default_resource_manager(self):
            return 1, StatusCode.success

        def parse_resource_extended(self, session, name):
            if libraries.is_alias(name) and name.lower() != "myload":
                raise pyvisa.VisaIOError(StatusCode.error_resource_not_found)
            name = USB_RESOURCE if libraries.is_alias(name) else name
            return super().parse_resource_extended(session, name)

        def open(self, session, name, *options):
            opened.append(name)
            raise pyvisa.VisaIOError(StatusCode.error_library_not_found)

        def close(self, session):
            return StatusCode.success

    manager = pyvisa.ResourceManager(Library("installed"))
    monkeypatch.setattr(libraries, "_is_installed", lambda: True)
    monkeypatch.setattr(libraries, "_manager", {"@ivi": manager}.get)
    yield opened
    manager.close()


@pytest.mark.parametrize(
    ("resource", "visa", "is_used"),
    [
        (USB_RESOURCE, "auto", True),
        ("GPIB1::5::INSTR", "auto", True),
        ("MyLoad", "auto", True),
        (USB_RESOURCE, "pyvisa-py", False),
        ("ASRLloop://::INSTR", "auto", False),
        ("ASRLloop://::INSTR", "installed", True),
    ],
)
def test_an_installed_visa_is_used_where_it_is_needed(installed, device, resource, visa, is_used):
    with port_at(resource, 5, visa=visa) as port:
        if is_used:
            with pytest.raises(CannotOpenError, match="lacks the driver"):
                port.exchange(b"ping\n", "line")
        else:
            assert port.exchange(b"ping\n", "line") == b"ping"
    assert len(installed) == is_used


def test_an_alias_shares_the_lock_of_its_address(installed):
    assert resource_key("MYLOAD") == resource_key(USB_RESOURCE) != resource_key("Other")
    with pytest.raises(libraries.UnavailableError, match="no alias 'Other'"):
        libraries.resolve("Other")


def test_the_serial_settings_reach_the_port():
    wanted = {"data_bits": 7, "parity": "even", "stop_bits": 2, "flow_control": "rts_cts"}
    link = InstrumentSettings(driver="any", baud_rate=19200, **wanted).link(LinkSettings())
    with contextlib.closing(VisaPort(PortAddress.of("ASRLloop://::INSTR", link))) as port:
        port.exchange(b"", "open")
        got = SimpleNamespace(**port._connection.interface.get_settings())
    assert (got.baudrate, got.bytesize, got.parity, got.stopbits) == (19200, 7, "E", 2)
    assert got.rtscts and not got.xonxoff


def test_a_device_that_restarts_on_opening_is_waited_for_and_not_restarted(tmp_path, monkeypatch):
    openings, open_port, write = [], SimulatedVisaLibrary.open, SimulatedVisaLibrary.write

    def restart(library, *arguments):
        openings.append(library._clock.caller_s())
        return open_port(library, *arguments)

    def write_unless_starting(library, session, data):
        is_starting = library._clock.caller_s() < openings[-1] + 1.9
        return write(library, session, b"" if is_starting else data)

    def run(folder, **settings):
        late = {"device": "load", "kind": "mute", "at_s": 8, "messages": 1}
        load = {"driver": "rigol-dl3000", "resource": "COM3", **settings}
        folder.mkdir()
        openings.clear()
        data = bench_data({"load": load}, simulation={"faults": [late]})
        return perform(folder, ["Discharge at 1 A for 15 seconds"], data)

    monkeypatch.setattr(SimulatedVisaLibrary, "open", restart)
    monkeypatch.setattr(SimulatedVisaLibrary, "write", write_unless_starting)
    with pytest.raises(DeviceError, match="startup_s"):
        run(tmp_path / "hasty")
    assert run(tmp_path / "patient", startup_s=2).outcome.status == "done"
    assert len(openings) == 1


@realtime
@pytest.mark.parametrize(
    ("transport", "ending"), [*product(["usb", "vxi11"], ["done", "killed"]), ("hislip", "killed")]
)
def test_a_whole_run_with_its_guard(tmp_path, monkeypatch, transport, ending):
    with live_bench(tmp_path, live_data(LOAD)) as bench, contextlib.ExitStack() as cleanup:
        data = bench.sim.data
        port = int(data["load"]["resource"].split("::")[2])
        if transport == "usb":
            (tmp_path / "sitecustomize.py").write_text(
                "import usb.backend.libusb1, rigs.transports\n"
                f"backend = rigs.transports.UsbBackend({port})\n"
                "usb.backend.libusb1.get_backend = lambda **options: backend\n"
            )
            monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), *sys.path]))
            # A wildcard gives one case another lock, so that both can run side by side.
            load = {"resource": USB_RESOURCE.replace("A1", "A?" if ending == "done" else "A1")}
        else:
            server = (Vxi11Server if transport == "vxi11" else HislipServer)(port)
            load = {"resource": cleanup.enter_context(contextlib.closing(server)).resource}
        load |= {"visa": "pyvisa-py"}
        bench.sim.path.write_text(json.dumps(data | {"load": data["load"] | load}))
        run = bench.run(f"Discharge at 1 A for {2 if ending == 'done' else 600} seconds")
        if ending == "done":
            bench.assert_ended(run, 0)
        else:
            run.process.kill()
            run.exit_code()
            bench.assert_safe()
            assert bench.wait_for("guard")["outputs"] == {"load": "off"}
