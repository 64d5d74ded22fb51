"""A look at a bench that changes nothing in it."""

import math
from collections.abc import Awaitable
from typing import NamedTuple

from cellbench.bench.config import Bench
from cellbench.bench.hardware import Hardware
from cellbench.bench.io.bus_checks import bus_warnings
from cellbench.bench.io.devices import Devices
from cellbench.bench.io.meters import Meters
from cellbench.bench.safety import TripError
from cellbench.drivers import markers
from cellbench.drivers.chambers.driver import Chamber
from cellbench.drivers.instrument import Instrument
from cellbench.drivers.zero_current import zero_band_a
from cellbench.errors import DeviceError
from cellbench.sample import Sample


class Finding(NamedTuple):
    subject: str
    text: str
    is_problem: bool = False


async def probe(bench: Bench, hardware: Hardware, send: bool = False) -> list[Finding]:
    """Ask every device, whichever of them fail. The frames of `bms.send` go only with `send`."""
    findings: list[Finding] = []
    devices = Devices(bench, hardware)
    try:
        if not await _probe_meters(bench, devices.meters, findings):
            await devices.close(release=[])
            devices = Devices(bench := bench.without("sensors"), hardware)
        inspection = _Inspection(bench, devices, send)
        await inspection.inspect()
    finally:
        await devices.close(release=[])
    return findings + inspection.findings


async def _probe_meters(bench: Bench, meters: Meters, findings: list[Finding]) -> bool:
    """Return whether each gave a good scan. Their channels are set up for it, as in a run."""
    meters.tell_warnings(lambda warning: findings.append(Finding("sensors", warning, True)))
    errors = await meters.first_scans()
    for role, meter in meters.drivers.items():
        findings += [Finding(role, meter.identity)] if meter.identity else []
        findings += [
            Finding(role, f"{each.name} reads {value:.6g} {each.unit}".removesuffix(" 1"))
            for each in bench.channels.named
            if each.source == role and math.isfinite(value := meters.values.get(each, math.nan))
        ]
        if error := errors.get(role):
            findings.append(Finding(role, f"{error.cause}. {error.remedy}", is_problem=True))
    if not errors:
        meters.keep_scanning()
    return not errors


class _Inspection:
    def __init__(self, bench: Bench, devices: Devices, send: bool) -> None:
        self._send = send
        self.devices = devices
        self.findings: list[Finding] = []
        self._bench = bench
        self._off_hint = f"To switch off: cellbench off --bench {bench.document.source}"
        self._sample: Sample | None = None
        self._currents_a: dict[str, float] = {}

    async def inspect(self) -> None:
        power = self.devices.power
        for marker in markers.named(self.devices.marking.names.values()):
            left = "setting it back" if marker.role == "chamber" else "confirming off"
            text = f"the run in {marker.run_folder} ended without {left}. {self._off_hint}"
            self._say(marker.role, text, is_problem=True)
        for role, instrument in power.instruments.items():
            await self._attempt(role, self._instrument(instrument))
        if power.switcher:
            await self._attempt("switcher", self._switcher())
        if chamber := self.devices.chamber:
            await self._attempt("chamber", self._chamber(chamber.driver))
        everything_answers = len(self._currents_a) == len(power.instruments)
        subject = "BMS" if self.devices.has_bms else "battery"
        if self.devices.has_bms or (everything_answers and power.instruments):
            await self._attempt(subject, self._battery(subject))
        if self._sample and (second := self.devices.measurements.second) and second.rivals:
            mismatch = second.resting_mismatch()
            text = f"the meters agree with the {'BMS' if self.devices.has_bms else 'instruments'}"
            self._say("agreement", str(mismatch or text), is_problem=bool(mismatch))
        if self._sample and self.devices.has_bms:
            for role in self._currents_a:
                await self._attempt(
                    "agreement", self._voltages(power.instruments[role], self._sample)
                )
            if everything_answers and power.instruments:
                self._currents(self._sample)

    async def _attempt(self, subject: str, step: Awaitable[None]) -> None:
        try:
            await step
        except DeviceError as error:
            self._say(subject, f"{error.cause}. {error.remedy}", is_problem=True)

    def _say(self, subject: str, text: str, is_problem: bool = False) -> None:
        self.findings.append(Finding(subject, text, is_problem))

    async def _instrument(self, instrument: Instrument) -> None:
        role = instrument.role
        await instrument.connect()
        rating = instrument.rating
        self._say(role, instrument.link.identity)
        self._say(
            role, f"rated {rating.voltage_v:g} V, {rating.current_a:g} A, {rating.power_w:g} W"
        )
        kinds = instrument.possible_protections
        lacks = "" if "watchdog" in kinds else "; no watchdog"
        if instrument.von_may_latch:
            lacks += "; Von does not count without 'von_latch_off'"
        self._say(
            role, f"hardware protection that a run can arm: {', '.join(kinds) or 'none'}{lacks}"
        )
        is_on, current_a = await instrument.is_on(), 0.0
        if is_on or instrument.table.reads_while_off != "nothing":
            voltage_v, current_a = await instrument.measure()
            self._say(role, f"reads {voltage_v:.3f} V, {current_a:+.3f} A")
        self._currents_a[role] = current_a if is_on else 0.0
        if is_on:
            self._say(role, f"its output is ON. {self._off_hint}", is_problem=True)
        elif abs(current_a) > zero_band_a(instrument, self.devices.tolerances.current_a(0)):
            text = "its output reads off, but current flows. Disconnect the battery by hand."
            self._say(role, text, is_problem=True)
        else:
            self._say(role, "its output is off")

    async def _switcher(self) -> None:
        switcher = self.devices.power.switcher
        assert switcher
        await switcher.connect()
        self._say("switcher", switcher.link.identity if switcher.link else "on CAN; not asked")

    async def _chamber(self, chamber: Chamber) -> None:
        await chamber.link.connect()
        self._say("chamber", chamber.link.identity)
        if await chamber.uses_fahrenheit():
            self._say("chamber", "talks Fahrenheit, which is converted")
        air_c, setpoint_c = await chamber.air_c(), await chamber.setpoint_c()
        self._say("chamber", f"the air is at {air_c:.1f} degC, the setpoint {setpoint_c:.1f} degC")
        if chamber.can_start:
            number = chamber.settings.enable_output
            state = "on" if await chamber.is_running() else "off, until a run sets a temperature"
            self._say("chamber", f"{f'event output {number}' if number else 'control'} is {state}")
        for warning in await chamber.warnings():
            self._say("chamber", warning)
        await chamber.check_alarms()

    async def _battery(self, subject: str) -> None:
        for warning in bus_warnings(self._bench):
            self._say(subject, warning)
        await self.devices.open_bus()
        if (sender := self.devices.sender) and sender.outgoing:
            if not self._send:
                self._say(subject, "the frames of 'bms.send' go only with --send")
            else:
                if self.devices.power.instruments:
                    await self.devices.tell_bms_the_reading()
                sender.start()
        self._sample = sample = await self.devices.fresh_sample()
        if not self.devices.has_bms and (on := [r for r, a in self._currents_a.items() if a]):
            # Samples take every output that we did not switch on to be off.
            text = f"carries {sum(self._currents_a.values()):+.3f} A: the {on[0]} is ON"
            self._say(subject, text, is_problem=True)
            return
        if sample.voltage_v != sample.voltage_v:
            self._say(subject, "nothing can see it while the output is off")
            return
        self._say(subject, f"reads {sample.voltage_v:.3f} V, {sample.current_a:+.3f} A")
        if cells := sample.cell_voltages_v:
            self._say(subject, f"{len(cells)} x cell, {min(cells):.3f} to {max(cells):.3f} V")
        if degrees := sample.temperatures_c:
            span = f"{min(degrees):.1f} to {max(degrees):.1f} degC"
            self._say(subject, f"{len(degrees)} x temperature, {span}")
        if sample.bms_soc is not None:
            self._say(subject, f"SoC {100 * sample.bms_soc:.1f} %")
        if self._bench.settings.limits:
            try:
                self._bench.safety.check(sample)
                self._say(subject, "inside the limits")
            except TripError as trip:
                self._say(subject, str(trip), is_problem=True)

    async def _voltages(self, instrument: Instrument, sample: Sample) -> None:
        if self._currents_a[instrument.role]:
            return  # the drop across its leads is in its reading
        verdict = await self.devices.sees_battery(instrument, sample)
        text = {
            True: "agrees with the BMS on the voltage",
            False: "sees no battery. Check its leads and its fuse.",
            None: "cannot see the battery while off, so it is compared only in a run",
        }[verdict]
        self._say("agreement", f"the {instrument.role} {text}", is_problem=verdict is False)

    def _currents(self, sample: Sample) -> None:
        total_a = sum(self._currents_a.values())
        if abs(sample.current_a - total_a) > self.devices.tolerances.current_a(total_a):
            text = f"the BMS reads {sample.current_a:+.3f} A, but the instruments {total_a:+.3f} A"
            self._say("agreement", text, is_problem=True)
        else:
            self._say("agreement", "the currents agree; sign and scale are checked once one flows")
