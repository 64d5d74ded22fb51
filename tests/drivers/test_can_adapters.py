"""Each adapter through python-can's own code, with a fake in the place of its hardware."""

import asyncio
import errno
import json
import math
import sys
import time
from contextlib import closing
from types import SimpleNamespace
from unittest.mock import MagicMock

import can
import pytest
import serial
import usb.core
from can.interfaces.pcan import basic
from can.interfaces.slcan import slcanBus

from cellbench.bench.monitor import Monitor
from cellbench.bench.preflight import bench_warnings
from cellbench.dbc import Encoder
from cellbench.drivers.bms import BmsBus
from cellbench.drivers.can_adapters.options import BusOptions
from cellbench.drivers.can_adapters.receiver import Receiver
from cellbench.errors import DeviceError, InputError
from cellbench.sample import Sample
from cellbench.session.wiring import check_addresses, on_hardware
from rigs.can_adapters import SlcanAdapter, fake_gs_usb, fake_kvaser, fake_pcan, fake_vector
from tests.rig import bench_data, make_bench, read_record

PCAN = {"interface": "pcan", "channel": "PCAN_USBBUS1"}
KVASER = {"interface": "kvaser", "channel": 0}
VECTOR = {"interface": "vector", "channel": 0, "channel_index": 0, "_testing": True}
GS_USB = {"interface": "gs_usb", "channel": "0"}
SLCAN = {"interface": "slcan", "channel": "COM3"}
SOCKETCAN = {"interface": "socketcan", "channel": "can0"}
SOCKETCAND = {"interface": "socketcand", "channel": "can0", "host": "127.0.0.1", "port": 29536}
QUIET = {"bitrate": 250000, "listen_only": True}
FD = {"fd": True, "bitrate": 250000, "data_bitrate": 2000000}
KEEP_ALIVE = {"id": 0x305, "data": "00", "period_s": 0.01}


def use(config, action=lambda bus: asyncio.sleep(0)):
    async def main():
        bus = BmsBus(config)
        try:
            await bus.open()
            return await action(bus)
        finally:
            await bus.close()

    return asyncio.run(main())


def real_bench(folder, bus, **bms):
    return make_bench(folder, bench_data({}, bms={"bus": bus, **bms}, simulation=None))


@pytest.mark.parametrize(
    "ask", [{"listen_only": True}, {"listen_only": "yes"}, {"state": "PASSIVE"}]
)
def test_pcan_takes_values_as_text_and_listens_only(monkeypatch, ask):
    library = fake_pcan(monkeypatch)
    use(PCAN | ask | {"bitrate": "250000"})
    assert library.Initialize.call_args.args[1] is basic.PCAN_BAUD_250K
    assert library.listens_only()


def test_pcan_gets_its_fd_bit_rates_as_timing(monkeypatch):
    library = fake_pcan(monkeypatch)
    use(PCAN | FD)
    pairs = (
        each.split("=") for each in library.InitializeFD.call_args.args[1].decode().split(", ")
    )
    timing = can.BitTimingFd(**{key: int(value) for key, value in pairs})
    assert (timing.nom_bitrate, timing.data_bitrate) == (250000, 2000000)
    assert not library.listens_only()
    use(PCAN | {"fd": True, **timing})
    assert len({each.args[1] for each in library.InitializeFD.call_args_list}) == 1


def test_a_status_message_does_not_end_a_poll(monkeypatch):
    library = fake_pcan(monkeypatch)

    async def poll(bus):
        library.reads += [1, None, 2, None, None, 3]
        await bus.receive(bus.new_inbox())

    use(PCAN, poll)
    assert not library.reads


def test_kvaser_listens_only_and_gets_fd_timing(monkeypatch):
    library = fake_kvaser(monkeypatch)
    use(KVASER | QUIET | FD)
    assert library.canSetBusOutputControl.call_args.args[1] == 1  # canDRIVER_SILENT
    for call, rate in ((library.canSetBusParams, 250000), (library.canSetBusParamsFd, 2000000)):
        assert call.call_args.args[1] == rate and all(call.call_args.args[2:5])


def test_vector_listens_only_and_gets_both_bit_rates(monkeypatch):
    library = fake_vector(monkeypatch)
    use(VECTOR | FD | {"state": "passive"})
    assert library.xlCanSetChannelOutput.call_args.args[2].name == "XL_OUTPUT_MODE_SILENT"
    given = library.xlCanFdSetConfiguration.call_args.args[2]
    assert (given.arbitrationBitRate, given.dataBitRate) == (250000, 2000000)


@pytest.mark.parametrize(
    ("fake", "config"), [(fake_pcan, PCAN), (fake_kvaser, KVASER), (fake_vector, VECTOR)]
)
def test_an_adapter_that_would_ignore_listen_only_is_refused(monkeypatch, fake, config):
    fake(monkeypatch, False)
    with pytest.raises(DeviceError, match="listen-only mode"):
        use(config | QUIET)


def test_gs_usb_gets_its_bit_rate(monkeypatch):
    device = fake_gs_usb(monkeypatch)
    use(GS_USB | {"bitrate": "250000"})
    timing = device.set_timing.call_args.kwargs
    assert timing["brp"] * (2 + timing["phase_seg1"] + timing["phase_seg2"]) == 48e6 / 250000


def oldest_age_s(monkeypatch, interface, gap_s, read_s, wait_s=0.0, status_messages=0):
    """Poll a queue that gets a frame every `gap_s`, for two seconds of a made-up clock."""
    clock = SimpleNamespace(now_s=0.0, taken=0, perf_counter=lambda: clock.now_s)
    monkeypatch.setattr("cellbench.drivers.can_adapters.receiver.time", clock)

    def recv(timeout):
        due_s = (clock.taken // (1 + status_messages) + 1) * gap_s
        clock.now_s = max(clock.now_s + read_s, min(due_s, clock.now_s + wait_s))
        if due_s > clock.now_s:
            return None
        clock.taken += 1
        return None if clock.taken % (1 + status_messages) else "a frame"

    receiver, ages_s = Receiver(SimpleNamespace(recv=recv), interface, since_s=0), []
    while clock.now_s < 2:
        clock.now_s += 0.0156
        list(receiver.frames(clock.now_s))
        ages_s.append(clock.now_s - receiver.since_s)
    return max(ages_s)


@pytest.mark.parametrize(
    "bus",
    [
        ("pcan", 0.000125, 0.00001),  # full, at 1 Mbit/s
        ("pcan", 0.0005, 0.00015),  # a slow PC
        ("ixxat", 0.001, 0.00005, 0, 1),
        ("gs_usb", 0.0009, 0.0001, 0.001),
        ("gs_usb", 0.01, 0.0001, 0.0156),  # Windows' timers
        ("gs_usb", 0.0025, 0.0001, 0.0156),
    ],
)
def test_a_busy_bus_is_no_backlog(monkeypatch, bus):
    assert oldest_age_s(monkeypatch, *bus) < 0.4


@pytest.mark.parametrize("bus", [("socketcan", 0.0002, 0.0003), ("pcan", 0.001, 0.0005, 0, 1)])
def test_a_reader_that_falls_behind_has_a_backlog(monkeypatch, bus):
    assert oldest_age_s(monkeypatch, *bus) >= 2


def test_vector_does_not_wait_for_a_coarse_clock(monkeypatch):
    fake_vector(monkeypatch)
    clock = SimpleNamespace(time=lambda: 1.0, sleep=raising(AssertionError("it waited")))

    async def poll(bus):
        monkeypatch.setattr("can.interfaces.vector.canlib.time", clock)
        await bus.listen()
        return bus.last_error

    assert use(VECTOR, poll) == ""


@pytest.mark.parametrize("interface", ["serial", "seeedstudio"])
def test_a_serial_adapter_is_read_only_while_bytes_wait(monkeypatch, interface):
    port = MagicMock(in_waiting=0, read=raising(AssertionError("it waited")))
    monkeypatch.setattr(serial, "Serial", lambda *_, **__: port)
    monkeypatch.setattr(serial, "serial_for_url", lambda *_, **__: port)
    config = {"interface": interface, "channel": "COM3"}
    assert use(config, lambda bus: asyncio.sleep(0, bus.last_error)) == ""


@pytest.mark.parametrize(
    ("written", "preset"),
    [(500, "500K"), ("500k", "500K"), ("1 Mbit/s", "1M"), (83333, "83K"), (0, "500K")],
)
def test_pcan_finds_the_preset_that_is_meant(monkeypatch, written, preset):
    library = fake_pcan(monkeypatch)
    use(PCAN | {"bitrate": written, "data_bitrate": 0})
    assert library.Initialize.call_args.args[1] is getattr(basic, f"PCAN_BAUD_{preset}")


def test_slcan_s_registers_keep_their_zeros():
    assert BusOptions(SLCAN | {"btr": "0014"}).arguments["btr"] == "0014"


@pytest.mark.parametrize("bus", [GS_USB | FD, SLCAN | FD | {"data_bitrate": 4000000}])
def test_an_adapter_without_fd_is_refused_only_for_fd_frames(tmp_path, bus):
    check_addresses(bench := real_bench(tmp_path, bus))
    assert "would disturb any CAN FD frames" in " ".join(bench_warnings(bench))
    with pytest.raises(InputError, match="would destroy the CAN FD frames"):
        check_addresses(real_bench(tmp_path, bus, send=KEEP_ALIVE | {"data": "00" * 12}))


@pytest.mark.parametrize(
    ("bus", "words"),
    [
        (PCAN | {"bitrate": 200000}, "no bitrate of 200000"),
        (PCAN | {"bitrate": "fast"}, "in bit/s"),
        (PCAN | {"bitrate": 1}, "in bit/s"),
        (PCAN | {"listen_only": "yes please"}, "true or false"),
        (PCAN | {"state": "quiet"}, "unknown state"),
        (PCAN | {"timing": {"brp": 1}}, "incomplete"),
        (PCAN | FD | {"data_bitrate": 125000}, "no CAN FD bit timing"),
        (KVASER | {"driver_mode": "silent"}, "true or false"),
        (KVASER | {"bitrate": 800000}, "no bitrate of 800000"),
        (SLCAN | {"bitrate": 800000}, "no bitrate of 800000"),
        (GS_USB | QUIET, "through socketcan"),
        (GS_USB | {"channel": "can0"}, "channel is a number"),
        (PCAN | {"bitrate": 200000, "tseg1": 5}, "no bitrate of 200000"),
        (SOCKETCAND | QUIET, "listen-only mode cannot be set"),
        ({"interface": "pecan"}, "Did you mean 'pcan'"),
        ({"channel": "can0"}, "no interface"),
    ],
)
def test_what_an_adapter_cannot_do_is_refused_before_it_is_opened(tmp_path, bus, words):
    bench = real_bench(tmp_path, bus)  # a stored run with this file still opens
    check_addresses(bench, needs_bus=False)  # and nothing keeps `off` from switching off
    with pytest.raises(InputError, match=words) as refusal:
        check_addresses(bench)
    assert refusal.value.code == "can_bus_failed" and refusal.value.line


def test_a_bench_that_sends_cannot_listen_only(tmp_path):
    with pytest.raises(InputError, match=r"listen-only, but 'bms\.send'"):
        check_addresses(real_bench(tmp_path, PCAN | QUIET, send=KEEP_ALIVE))


@pytest.mark.parametrize(
    ("bus", "words"),
    [
        *[(each, "assumes 500000 bit/s") for each in (PCAN, KVASER, GS_USB, VECTOR | {"fd": 1})],
        *[(each, "keeps whatever bit rate") for each in (VECTOR, SLCAN)],
        (PCAN | FD | {"fd": "off"}, "no effect without 'fd: true'"),
        (PCAN | {"bitrate": 500}, "taken as 500000 bit/s"),
        (PCAN | {"bitrate": 500000, "timing": {"brp": 1}}, "timing is incomplete"),
        (KVASER | {"fd": True, "bitrate": 500000}, "no 'data_bitrate'"),
        *[(each, None) for each in (PCAN | FD, SLCAN | QUIET, SOCKETCAND, SOCKETCAND | {"x": 1})],
        ({"bustype": "slcan", "channel": "COM3", "bitrate": 83300}, None),
    ],
)
def test_what_is_left_to_chance_gets_a_warning(tmp_path, bus, words):
    bench = real_bench(tmp_path, bus)
    check_addresses(bench)
    warnings = bench_warnings(bench)
    assert words in " ".join(warnings) if words else not warnings


def test_fd_frames_on_a_classic_bus_get_a_warning(tmp_path):
    bench = real_bench(tmp_path, PCAN | {"bitrate": 250000}, send=KEEP_ALIVE | {"data": "00" * 12})
    assert bench_warnings(bench) == ["'bms' uses CAN FD frames, but 'bms.bus' lacks 'fd: true'"]


def ip_says(monkeypatch, *modes):
    data = {"bittiming": {"bitrate": 500000}, "ctrlmode": modes}
    link = {"flags": ["UP"], "mtu": 16, "linkinfo": {"info_kind": "can", "info_data": data}}
    monkeypatch.setattr(
        "subprocess.run", lambda *_, **__: SimpleNamespace(stdout=json.dumps([link]))
    )


def test_socketcan_is_compared_with_what_the_kernel_has(tmp_path, monkeypatch):
    ip_says(monkeypatch, "LISTEN-ONLY")
    rate, fd, listens = bench_warnings(real_bench(tmp_path, SOCKETCAN | FD))
    assert "500000, not 250000" in rate and "FD off" in fd and "neither send" in listens
    assert not bench_warnings(real_bench(tmp_path, SOCKETCAN | QUIET | {"bitrate": 500000}))
    ip_says(monkeypatch)
    with pytest.raises(DeviceError, match="ip link set can0 up type can listen-only on"):
        use(SOCKETCAN | QUIET)


def raising(error):
    def call(*arguments, **options):
        raise error

    return call


SCAN, CREATE = "gs_usb.gs_usb.GsUsb.scan", "can.interfaces.socketcan.socketcan.create_socket"
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="the words are Linux's")


@on_linux
@pytest.mark.parametrize(
    ("config", "target", "error", "words"),
    [
        (
            PCAN,
            "can.interfaces.pcan.basic.find_library",
            OSError(),
            "PCAN-Basic library is missing",
        ),
        (VECTOR | {"_testing": False}, None, None, "XL Driver Library is missing"),
        (GS_USB, SCAN, usb.core.NoBackendError(), "libusb library is missing"),
        (GS_USB, SCAN, usb.core.USBError("denied", errno=errno.EACCES), "no permission"),
        (GS_USB, SCAN, NotImplementedError(), "no driver"),
        (SLCAN, "serial.serial_for_url", serial.SerialException(errno.EACCES, ""), "dialout"),
        (SLCAN | {"channel": "/dev/absent"}, None, None, "no such serial port.*'channel'"),
        (SOCKETCAN, CREATE, OSError(errno.EAFNOSUPPORT, ""), "kernel has no CAN driver"),
        (SOCKETCAN, CREATE, OSError(errno.ENODEV, ""), "no network interface can0"),
    ],
)
def test_what_is_missing_is_named(monkeypatch, config, target, error, words):
    if target:
        monkeypatch.setattr(target, raising(error))
    with pytest.raises(DeviceError, match=words):
        use(config)


@pytest.mark.parametrize("ask", [{}, QUIET])
def test_kvaser_without_its_library_says_so(monkeypatch, ask):
    for name in ("canGetNumberOfChannels", "canGetChannelData"):
        monkeypatch.delattr(f"can.interfaces.kvaser.canlib.{name}", raising=False)
    with pytest.raises(DeviceError, match="CANlib library is missing"):
        use(KVASER | ask)


def test_gs_usb_without_its_package_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "gs_usb.constants", None)
    monkeypatch.delitem(sys.modules, "can.interfaces.gs_usb", raising=False)
    with pytest.raises(DeviceError, match="pip install gs-usb"):
        use(GS_USB)


@pytest.fixture
def slcan():
    if sys.platform == "win32":
        pytest.skip("needs a pseudo-terminal")
    with closing(SlcanAdapter()) as adapter:
        adapter.config = {"interface": "slcan", "channel": adapter.path, "sleep_after_open": "0"}
        yield adapter


async def until(condition):
    async with asyncio.timeout(10):
        while not condition():  # noqa: ASYNC110 - another thread sets it
            await asyncio.sleep(0.005)


@pytest.mark.parametrize("ask", [QUIET, {"state": "PASSIVE"}])
def test_slcan_listens_only_even_if_it_was_left_open(slcan, ask):
    slcan.mode = "O"

    async def send(bus):
        await until(lambda: slcan.mode == "L")
        with pytest.raises(DeviceError, match="listen-only"):
            await bus.send(can.Message())

    use(slcan.config | ask, send)
    assert set(slcan.modes) == {"L"} and not slcan.sent


def test_slcan_gets_both_bit_rates_and_the_switch(slcan):
    async def send(bus):
        await bus.send(can.Message(is_fd=True, bitrate_switch=True, is_extended_id=False))
        await until(lambda: slcan.sent)

    use(slcan.config | FD, send)
    assert (slcan.bitrate, slcan.data_bitrate, slcan.sent) == ("S5", "Y2", ["b0000"])


def test_slcans_acknowledgements_do_not_end_a_poll(slcan):
    async def poll(bus):
        await until(lambda: slcan.mode)
        slcan.hear([can.Message()] * 20, between=b"z\r" * 40)
        await asyncio.sleep(0.05)
        inbox = bus.new_inbox()
        return [each for _ in range(10) for each in await bus.receive(inbox)]

    assert len(use(slcan.config, poll)) == 20


def test_frames_that_an_adapter_had_kept_are_never_new(slcan, monkeypatch):
    opening = slcanBus.open
    monkeypatch.setattr(
        "can.interfaces.slcan.slcanBus.open", lambda bus: opening(bus) or time.sleep(0.1)
    )

    async def poll(bus):
        inbox, loop = bus.new_inbox(), asyncio.get_running_loop()
        assert not await bus.receive(inbox)
        slcan.hear([can.Message()])
        await asyncio.sleep(0.05)
        assert len(await bus.receive(inbox)) == 1
        await asyncio.sleep(0.2)
        assert not await bus.receive(inbox)
        slcan.kept, reopened_s = slcan.line(can.Message()), loop.time()
        await bus.reopen()
        (old,) = await bus.receive(inbox)  # it may hold a fault
        assert old.new_until_s < reopened_s

    slcan.kept = slcan.line(can.Message())
    use(slcan.config, poll)


@pytest.mark.realtime
def test_a_monitor_on_slcan_keeps_up_while_it_sends(slcan, tmp_path):
    send = [KEEP_ALIVE, KEEP_ALIVE | {"id": 0x306}]
    bench = real_bench(tmp_path, slcan.config, send=send)
    encoder, monitor = Encoder(bench.signal_map), Monitor(bench, tmp_path / "run", 4)

    async def talk():
        began_s = time.monotonic()
        while True:
            volts = 3 + (time.monotonic() - began_s) / 10  # the frame's own time
            slcan.hear(encoder.frames(Sample(0, volts, 0, (volts,), (25,))))
            await asyncio.sleep(0.1)

    async def both(hardware):
        talking = asyncio.create_task(talk())
        try:
            return await monitor.execute(hardware)
        finally:
            talking.cancel()

    assert on_hardware(bench, both).exit_code == 0
    record = read_record(tmp_path / "run")
    assert len(slcan.sent) > 400 and len(record.time_s) > 30
    assert math.isclose(10 * (record.voltage_v[-1] - 3), record.time_s[-1], abs_tol=0.5)
    (warning,) = [each["message"] for each in record.events if each["kind"] == "warning"]
    assert "no 'bitrate'" in warning
