"""Each adapter through python-can's own code, with a fake in the place of its hardware."""

import asyncio
import errno
import json
import math
import sys
import time
from contextlib import closing
from types import SimpleNamespace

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


def test_gs_usb_on_a_bus_that_never_pauses_is_no_backlog(monkeypatch):
    device = fake_gs_usb(monkeypatch)

    async def poll(bus):
        inbox, ages_s, loop = bus.new_inbox(), [], asyncio.get_running_loop()
        device.read = lambda frame, timeout_ms: time.sleep(0.0002) or True
        for _ in range(15):
            ages_s.append(loop.time() - (await bus.receive(inbox))[-1].new_until_s)
        return ages_s

    began_s = time.monotonic()
    ages_s = use(GS_USB | {"bitrate": "250000"}, poll)
    timing = device.set_timing.call_args.kwargs
    assert timing["brp"] * (2 + timing["phase_seg1"] + timing["phase_seg2"]) == 48e6 / 250000
    assert ages_s[-1] < (time.monotonic() - began_s) / 2


@pytest.mark.parametrize(
    ("bus", "words"),
    [
        (PCAN | {"bitrate": 200000}, "no bitrate of 200000"),
        (PCAN | {"bitrate": "250k"}, "in bit/s"),
        (PCAN | {"bitrate": 250}, "in bit/s"),
        (PCAN | {"listen_only": "yes please"}, "true or false"),
        (PCAN | {"state": "quiet"}, "unknown state"),
        (PCAN | {"timing": {"brp": 1}}, "incomplete"),
        (PCAN | FD | {"data_bitrate": 125000}, "no CAN FD bit timing"),
        (KVASER | {"driver_mode": "silent"}, "true or false"),
        (KVASER | {"bitrate": 800000}, "no bitrate of 800000"),
        (SLCAN | {"bitrate": 800000}, "no bitrate of 800000"),
        (SLCAN | FD | {"data_bitrate": 4000000}, "no data_bitrate of 4000000"),
        (GS_USB | QUIET, "through socketcan"),
        (GS_USB | FD, "no CAN FD"),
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
