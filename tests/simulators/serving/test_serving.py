"""Real sockets and real time. Tests wait for what must happen, and time nothing."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import can
import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from cellbench.simulators import Fault, SettingError
from cellbench.simulators.serving.server import Addresses, serving
from cellbench.simulators.serving.socketcand import parse_frame
from rigs.served import PATIENCE_S, free_ports, served, with_addresses
from tests.rig import bench_data, write_json
from tests.simulators.rigs import CAN, LOAD, SOURCE, SUPPLY, make_bench, watch

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")
vcan = pytest.mark.skipif(not Path("/sys/class/net/vcan0").exists(), reason="needs vcan0")


def serve(bench, client, resources=None, bus=None):
    """Run `client(inject)` in a thread while this one serves."""

    async def inject(**fault):
        bench.inject(Fault(**fault))

    async def main():
        loop = asyncio.get_running_loop()
        async with serving(bench, Addresses(resources or {}, bus), lambda: None):
            await asyncio.to_thread(
                client, lambda **f: asyncio.run_coroutine_threadsafe(inject(**f), loop).result()
            )

    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(main())


def on_tcp(role):
    (port,) = free_ports(1)
    return port, {role: f"TCPIP::127.0.0.1::{port}::SOCKET"}


def connect(port):
    client = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return client


def ask(client, query):
    """Return nothing if the connection is closed."""
    with suppress(ConnectionError), client.makefile("rb") as replies:
        client.sendall(query + b"\n")
        return replies.readline().strip()
    return b""


def test_one_client_at_a_time_and_a_prompt_reconnection_gets_the_slot():
    bench, (port, resources) = make_bench(LOAD._replace(driver="siglent-sdl1000x")), on_tcp("load")
    events = watch(bench)

    def client(inject):
        with connect(port) as first, connect(port) as second:
            assert (ask(first, b"INP?"), ask(second, b"INP?")) == (b"0", b"")
        for _ in range(20):
            with connect(port) as again:
                assert ask(again, b"INP?") == b"0"
                again.sendall(b"INP?\n")

    serve(bench, client, resources)
    assert [event.name for event in events].count("refused") == 1


def test_an_idle_socket_is_closed_and_a_half_closed_one_still_answered():
    bench, (port, resources) = make_bench(SOURCE), on_tcp("source")
    events = watch(bench)

    def client(inject):
        with connect(port) as brief:
            brief.sendall(b"OUTP?\n")
            brief.shutdown(socket.SHUT_WR)
            assert brief.recv(100) == b"OFF\n"
        bench.instruments["source"].socket_idle_s = 0.1
        with connect(port) as idle:
            assert idle.recv(100) == b""

    serve(bench, client, resources)
    assert [e.details["reason"] for e in events if e.name == "disconnected"] == ["client", "idle"]


def test_paced_messages_survive_a_stalled_server():
    bench, (port, resources) = make_bench(SOURCE), on_tcp("source")
    bench.instruments["source"].socket_idle_s = PATIENCE_S

    async def main():
        async with serving(bench, Addresses(resources, None), lambda: None):
            with connect(port) as client:
                assert await asyncio.to_thread(ask, client, b"OUTP?") == b"OFF"
                for message in (b"SYST:LOCK ON\n", b"VOLT 4\n", b"CURR 1\n", b""):
                    bench.clock.wait(0.01)  # blocks the server's loop
                    client.sendall(message)
                return await asyncio.to_thread(ask, client, b"CURR?")

    assert float(asyncio.run(main()).rstrip(b"A")) == 1
    assert bench.instruments["source"].lost_messages == 0


def test_link_faults_on_a_socket():
    bench, (port, resources) = make_bench(LOAD), on_tcp("load")

    def client(inject):
        with connect(port) as first:
            inject(device="load", kind="stalled_reply", value=1e3, messages=1)
            first.sendall(b"MEAS:VOLT?\nINP?\n")
            assert first.recv(100) == b"4."
            inject(device="load", kind="drop")
            assert first.recv(100) == b""
        inject(device="load", kind="unplugged", for_s=0.1)
        while bench.links["load"].strikes:
            bench.clock.wait(0.01)
        inject(device="load", kind="panel_on", value=-1)
        with connect(port) as second:
            assert ask(second, b"INP?") == b"1"
        inject(device="load", kind="unplugged")
        with pytest.raises(ConnectionRefusedError):
            connect(port)

    serve(bench, client, resources)


@posix
def test_a_terminal_outlives_its_clients_vanishes_and_returns_as_another_unit(tmp_path):
    bench, path = make_bench(LOAD), tmp_path / "tty"

    def identity(port):
        port.write(b"*IDN?\n")
        return port.readline()

    def client(inject):
        with serial.Serial(str(path), timeout=PATIENCE_S) as port:
            ours = identity(port)
        with serial.Serial(str(path), timeout=PATIENCE_S) as port:
            assert identity(port) == ours
            inject(device="load", kind="other_unit")
            with pytest.raises(serial.SerialException):
                identity(port)
        with serial.Serial(str(path), timeout=PATIENCE_S) as port:
            theirs = identity(port)
        assert theirs.startswith(b"RIGOL") and theirs != ours
        inject(device="load", kind="unplugged")
        assert not path.is_symlink()

    serve(bench, client, {"load": f"ASRL{path}::INSTR"})
    assert not list(tmp_path.iterdir())


@posix
@pytest.mark.parametrize("stale_marker", [False, True])
@pytest.mark.parametrize("make", [Path.touch, lambda path: path.symlink_to("/dev/pts/999")])
def test_what_is_not_our_link_is_left_alone(tmp_path, make, stale_marker):
    make(path := tmp_path / "tty")
    before = path.lstat().st_ino
    if stale_marker:
        (tmp_path / "tty.sim-lock").write_text("/dev/pts/998")
    with pytest.raises(SettingError, match="is not the simulator's"):
        serve(make_bench(LOAD), None, {"load": f"ASRL{path}::INSTR"})
    assert (list(tmp_path.iterdir()), path.lstat().st_ino) == ([path], before)


def hear(bus, frame_id):
    while (frame := bus.recv(PATIENCE_S)).arbitration_id != frame_id:
        pass
    return bytes(frame.data)


@pytest.mark.parametrize("interface", ["socketcand", pytest.param("socketcan", marks=vcan)])
def test_can_clients_hear_the_bms_the_switcher_and_each_other(interface):
    config = {"interface": interface, "channel": "vcan0"}
    if interface == "socketcand":
        config |= {"host": "127.0.0.1", "port": free_ports(1)[0]}
    bench = make_bench(LOAD, SUPPLY, bms=True, switcher=CAN)

    def client(inject):
        with can.Bus(**config) as one, can.Bus(**config) as other:
            assert other.recv(PATIENCE_S).dlc > 0
            one.send(can.Message(arbitration_id=0x600, is_extended_id=False, data=b"\2"))
            assert hear(other, 0x600) == hear(one, 0x601) == b"\2"

    serve(bench, client, bus=config)
    assert bench.closed_relays == {"supply"}


@given(st.booleans(), st.integers(0, 0x7FF), st.binary(max_size=8))
def test_every_frame_that_python_can_sends_is_understood(extended, frame_id, data):
    from can.interfaces.socketcand.socketcand import convert_can_message_to_ascii_message

    frame = can.Message(arbitration_id=frame_id, is_extended_id=extended, data=data)
    assert parse_frame(convert_can_message_to_ascii_message(frame)[1:-1].split()).equals(frame)


@given(st.lists(st.text("0128Fg-", min_size=1, max_size=9), max_size=5))
def test_any_other_words_give_a_sound_frame_or_none(words):
    if (frame := parse_frame(["send", *words])) is not None:
        assert frame.arbitration_id < (2**29 if frame.is_extended_id else 2**11)
        assert frame.dlc == len(words) - 2


@pytest.mark.parametrize(
    ("resource", "bus", "words"),
    [
        ("TCPIP::192.0.2.7::5025::SOCKET", None, "not a loopback"),
        ("TCPIP::0.0.0.0::5025::SOCKET", None, "not a loopback"),
        ("TCPIP::127.0.0.1::70000::SOCKET", None, "not a port"),
        ("TCPIP::127.0.0.1::INSTR", None, "cannot serve"),
        ("ASRL3::INSTR", None, "serial port"),
        (None, {"interface": "pcan"}, "socketcan or socketcand"),
        (None, {"interface": "socketcand", "channel": "can0"}, "no 'host'"),
        (None, {"interface": "socketcan", "channel": "absent0"}, "ip link add absent0"),
    ],
)
def test_an_address_that_cannot_be_served_is_refused(resource, bus, words):
    with pytest.raises(SettingError, match=words):
        serve(make_bench(LOAD), None, resource and {"load": resource}, bus)


@pytest.mark.long
def test_a_refusal_names_its_line_and_log_spares_other_files(cli, tmp_path):
    data = with_addresses(bench_data(), tmp_path)
    path = write_json(tmp_path / "bench.yaml", data)
    text, port = path.read_text(), data["supply"]["resource"].split("::")[2]
    line = text[: text.index(port)].count("\n") + 1
    with socket.create_server(("127.0.0.1", int(port))):
        done = cli("sim", path)
    assert done.returncode == 2
    assert f"line {line}: port {port} is in use" in done.stderr
    assert "not a simulator's log" in cli("sim", path, "--log", path).stderr
    assert path.read_text() == text


@posix
@pytest.mark.long
def test_the_command_logs_and_prints_and_takes_over_only_a_dead_simulators_link(tmp_path):
    faults = [
        {"device": "load", "kind": "panel_on", "value": -1.5},
        {"device": "load", "kind": "open_lead", "at_s": 0.05, "for_s": 0.125},
    ]
    data = bench_data(simulation={"faults": faults})
    with served(tmp_path, data, serial=["load"], stdout=subprocess.PIPE) as simulator:
        simulator.process.stdout.close()
        ended = simulator.wait_for("fault_ended")
        with pytest.raises(SettingError, match="another simulator"):
            serve(make_bench(LOAD), None, {"load": simulator.data["load"]["resource"]})
        simulator.process.kill()
        simulator.process.wait()
        begun = simulator.wait_for("fault_begun", kind="open_lead")
        assert ended["monotonic_s"] > begun["monotonic_s"]
        assert [event["current_a"] for event in simulator.events("current")] == [0, -1.5]
        assert os.path.lexists(tmp_path / "load")

        simulator.start()
        assert simulator.wait_for("on", device="load")["current_a"] == -1.5
        simulator.process.send_signal(signal.SIGINT)
        assert simulator.process.wait(PATIENCE_S) == 0
    lines = simulator.output.read_text().splitlines()
    assert lines[0].startswith("Simulator ready: load at ASRL")
    assert "load on, battery at -1.500 A" in lines[2]
    assert lines[-1] == "Simulator stopped; the load was on."
    assert not os.path.lexists(tmp_path / "load")


@posix
def test_a_full_stdout_holds_up_nothing(tmp_path):
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writer, b"x")
    os.set_blocking(writer, True)
    faults = [{"device": "load", "kind": "drop", "every_s": 0.05}]
    with served(tmp_path, bench_data(simulation={"faults": faults}), stdout=writer) as simulator:
        simulator.wait_for("fault_begun", count=3)
        assert simulator.stop() == 0
    os.close(reader)
    os.close(writer)
