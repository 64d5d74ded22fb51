"""`serial-lines`: its parser, and its driver on a pseudo-terminal and on a socket."""

import asyncio
import contextlib
import math
import os
import socket
import sys
import threading
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellbench.drivers.meters.lines import LineLogger, parse_line
from cellbench.drivers.meters.settings import MeterSettings
from cellbench.drivers.port import VisaPort
from cellbench.errors import DeviceError

ON_A_TERMINAL = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("24.8,3.712", [24.8, 3.712]),
        (" -1.5 \t 2e-3 ", [-1.5, 0.002]),
        ("24.8   3.712", [24.8, 3.712]),
        ("24,8;3,712;", [24.8, 3.712]),
        ("24,8\t3,712", [24.8, 3.712]),
        ("24.8, 3.712,", [24.8, 3.712]),
        ("nan,,ovf,9.9E37,1", [math.nan] * 4 + [1]),
        ("Logger 1.2", None),
        ("24.8,3.7Logger", None),
        ("24.24.8,3.712", None),
        ("1_0", None),
        ("", None),
    ],
)
def test_lines(line, values):
    assert parse_line(line) == (values and pytest.approx(values, nan_ok=True))


@given(st.lists(st.floats(-1e8, 1e8), min_size=1), st.sampled_from([",", ", ", ";", "\t", " "]))
def test_printed_numbers_are_read_back(values, separator):
    assert parse_line(separator.join(map(repr, values))) == values


@given(st.text() | st.text("0123456789.,;eE+- \tnaif"))
def test_no_line_raises_or_gives_an_infinity(line):
    assert not any(map(math.isinf, parse_line(line) or []))


def logger_at(resource, **keys):
    channels = {"1": {"measures": "temperature"}, "2": {"measures": "voltage"}}
    keys = {"period_s": 0.1, "timeout_s": 2, "startup_s": 0} | keys
    settings = MeterSettings(driver="serial-lines", channels=channels, **keys)
    return LineLogger("meter", resource, settings, lambda role, address: VisaPort(address))


@contextlib.contextmanager
def device(script):
    """`script(say, wait)` runs on a thread, at the far end of a pseudo-terminal."""
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    done = threading.Event()

    def wait(seconds):
        if done.wait(seconds):
            raise SystemExit

    def work():
        with contextlib.suppress(SystemExit):
            script(lambda data: os.write(ours, data), wait)

    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield f"ASRL{os.ttyname(theirs)}::INSTR"
    finally:
        done.set()
        thread.join()
        os.close(ours)
        os.close(theirs)


def scans(resource, count, between=lambda number: None, **keys):
    async def main():
        logger, found = logger_at(resource, **keys), []
        try:
            for number in range(count):
                found.append(tuple((await logger.scan()).readings.values()))
                between(number)
        finally:
            await logger.close()
        return found

    return asyncio.run(main())


@pytest.mark.realtime
@ON_A_TERMINAL
def test_a_backlog_a_banner_and_broken_lines_give_no_reading():
    def script(say, wait):
        for _ in range(4):  # before and just after the port is opened
            say(b"11,1\r\n" * 50)
            wait(0.1)
        wait(0.8)  # it restarts
        say(b"5.5,3.7\r\n\xf8\x00Logger 1.2\r\n115200\r\n")
        while True:
            for piece in (
                b"2",
                b"5.5,3",
                b".7\r\n25.5,3.7\n",
                b"3.7\r\n",
                b"1,2,3\r",
                b"9,3.Log\n",
            ):
                say(piece)
                wait(0.06)

    with device(script) as resource:
        assert scans(resource, 4, startup_s=1) == [(25.5, 3.7)] * 4


@pytest.mark.realtime
@ON_A_TERMINAL
def test_lines_that_waited_through_a_stall_never_pass_as_fresh():
    is_silent = threading.Event()

    def script(say, wait):
        while not is_silent.is_set():
            say(b"25,3.7\n")
            wait(0.05)

    def stall(number):
        time.sleep(0.7)
        is_silent.set()

    with device(script) as resource, pytest.raises(DeviceError, match="prints no whole line"):
        scans(resource, 2, stall, timeout_s=1.5)
    assert is_silent.is_set()


@pytest.mark.realtime
@ON_A_TERMINAL
def test_too_few_numbers_are_refused_with_the_line():
    def script(say, wait):
        while True:
            say(b"25.0\n")
            wait(0.05)

    with device(script) as resource, pytest.raises(DeviceError, match=r"'25.0'.*at least 2"):
        scans(resource, 1, timeout_s=0.3)


@pytest.mark.realtime
def test_a_serial_server_that_hangs_up_is_noticed():
    def serve():
        with server.accept()[0] as client:
            while not has_scanned.wait(0.05):
                client.sendall(b"25,3.7\r\n")

    has_scanned = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        resource = f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET"
        with pytest.raises(DeviceError, match="closed the connection"):
            scans(resource, 9, lambda number: has_scanned.set())
        assert has_scanned.is_set()
        thread.join()
