"""Begins and ends faults, on the battery's own time."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from cellbench.simulators.bms import Bms
from cellbench.simulators.chamber import Chamber
from cellbench.simulators.circuit import Circuit
from cellbench.simulators.contactor import Contactor
from cellbench.simulators.faults import CHANNEL_KINDS, KINDS, Fault
from cellbench.simulators.instruments.instrument import Instrument
from cellbench.simulators.link import SimulatedLink, Strike
from cellbench.simulators.sensors import Sensors
from cellbench.simulators.settings import SettingError
from cellbench.simulators.switcher import CanSwitcher, Relays
from cellbench.yamlfile import Keys

OnScheduled = Callable[[float], None]  # told when the fault begins, as soon as that is known


@dataclass
class Targets:
    circuit: Circuit
    contactor: Contactor
    bms: Bms | None
    links: dict[str, SimulatedLink]
    relays: Relays
    can_switcher: CanSwitcher | None
    make_stranger: Callable[[str], Instrument]
    chamber: Chamber | None
    cut_can_link: Callable[[], None]
    stall: Callable[[float], None] | None  # in virtual time
    meters: dict[str, Sensors]


class Injector:
    """Where faults of one kind coincide on a device, the latest holds until it ends."""

    def __init__(self, targets: Targets) -> None:
        self._targets = targets
        self._circuit = circuit = targets.circuit
        self._strikes: dict[tuple[str, str], list[Strike]] = defaultdict(list)
        self._awaiting_power: list[tuple[Fault, OnScheduled | None]] = []
        circuit.on_power = self._powered

    def add(self, fault: Fault, keys: Keys = (), on_scheduled: OnScheduled | None = None) -> None:
        """Schedule a fault from now, or from the next power-on."""
        if problem := self._problem(fault):
            cause = f"the fault '{fault.kind}' cannot happen: {problem}"
            raise SettingError(keys, cause, "Remove it, or change it to suit this bench.")
        if fault.after == "power_on":
            self._awaiting_power.append((fault, on_scheduled))
        else:
            self._schedule(fault, on_scheduled)

    def _problem(self, fault: Fault) -> str | None:
        targets, cells = self._targets, len(self._circuit.battery.cells)
        if (fault.cell or 1) > cells:
            return f"the battery has no cell {fault.cell}"
        if fault.device == "battery":
            return None
        if fault.device == "computer":
            return None if targets.stall else "in real time, stop the controller with SIGSTOP"
        if fault.device == "bms" and targets.bms:
            if fault.kind == "stuck_sensor" and (fault.sensor or 1) > targets.bms.sensor_count:
                return f"the signal map has no temperature sensor {fault.sensor or 1}"
            key = targets.bms.unmapped_keys.get(fault.quantity or fault.kind)
            return f"the signal map has no '{key}'" if key else None
        if fault.device == "switcher" and targets.can_switcher:
            kinds = CanSwitcher.FAULTS
            return None if fault.kind in kinds else f"a CAN switcher is only {' or '.join(kinds)}"
        if fault.device not in targets.links:
            return f"the bench has no {fault.device}"
        if fault.channel and fault.channel not in targets.meters[fault.device].specs:
            return f"the {fault.device} has no channel {fault.channel}"
        if fault.kind == "stuck_relay" and fault.device not in targets.relays.roles:
            return "the bench has no switcher"
        return None

    def _powered(self) -> None:
        while self._awaiting_power:
            self._schedule(*self._awaiting_power.pop(0))

    def _schedule(self, fault: Fault, on_scheduled: OnScheduled | None) -> None:
        self._begin_in(fault.at_s, fault)
        if on_scheduled:
            on_scheduled(self._circuit.time_s + fault.at_s)

    def _begin_in(self, seconds: float, fault: Fault) -> None:
        self._circuit.call_at(self._circuit.time_s + seconds, partial(self._begin, fault))

    def _begin(self, fault: Fault) -> None:
        circuit, strikes = self._circuit, self._strikes[fault.device, fault.kind]
        if fault.every_s:
            self._begin_in(fault.every_s, fault)
            if any(strike.fault is fault for strike in strikes):
                return  # it has not yet met its messages
        circuit.tell(fault.device, "fault_begun", kind=fault.kind)
        if not KINDS[fault.kind].lasts:
            self._happen(fault)
            return
        strike = Strike(fault, self._end)
        strikes.append(strike)
        self._apply(fault)
        if fault.for_s:
            circuit.call_at(circuit.time_s + fault.for_s, partial(self._end, strike))

    def _end(self, strike: Strike) -> None:
        fault = strike.fault
        strikes = self._strikes[fault.device, fault.kind]
        if strike in strikes:
            strikes.remove(strike)
            self._circuit.tell(fault.device, "fault_ended", kind=fault.kind)
            self._apply(fault)

    def _happen(self, fault: Fault) -> None:
        if fault.kind == "stall" and self._targets.stall:
            self._targets.stall(fault.number)
        elif (fault.device, fault.kind) == ("bms", "drop"):
            self._targets.cut_can_link()
        elif fault.kind == "drop":
            self._targets.links[fault.device].cut()
        elif fault.kind == "bad_sample":
            sender = self._targets.links.get(fault.device) or self._targets.bms
            assert sender
            sender.bad_samples[fault.quantity] = fault
        elif fault.kind == "panel_setpoint" and self._targets.chamber:
            self._targets.chamber.controller.setpoint_c = fault.number
        elif fault.kind == "panel_on":
            self._circuit.branches[fault.device].instrument.switch_on_at_panel(fault.number)
        else:
            self._circuit.branches[fault.device].instrument.switch_off_at_panel()

    def _apply(self, changed: Fault) -> None:
        """Make the device agree with the faults of this kind that are now in force."""
        targets, device, kind = self._targets, changed.device, changed.kind
        strikes = self._strikes[device, kind]
        faults = [strike.fault for strike in strikes]
        if device == "battery":
            self._apply_to_battery(changed, faults)
        elif kind.startswith("contactor_"):
            targets.contactor.set_fault(kind, bool(faults))
        elif device == "bms" and targets.bms:
            _apply_to_bms(targets.bms, kind, faults)
            if kind == "unplugged":
                targets.cut_can_link()
        elif device in targets.meters and kind in (*CHANNEL_KINDS, "slow_scan"):
            targets.meters[device].set_faults(kind, faults)
        elif device in targets.meters and kind in ("silent", "mains_dip"):
            link = targets.links[device]
            link.instrument.answers = not (
                self._strikes[device, "silent"] or self._strikes[device, "mains_dip"]
            )
            if kind == "mains_dip":
                link.instrument.set_mains(present=not faults)
                link.cut()
        elif kind == "stuck_temperature" and targets.chamber:
            targets.chamber.is_stuck = bool(faults)
        elif kind == "sensor_error" and targets.chamber:
            targets.chamber.controller.has_input_error = bool(faults)
        elif kind == "alarm" and targets.chamber:
            targets.chamber.controller.has_alarm = bool(faults)
        elif kind == "mains_dip":
            self._circuit.branches[device].instrument.set_mains(present=not faults)
            self._circuit.changed()
        elif kind == "open_lead":
            self._circuit.branches[device].lead_is_whole = not faults
            self._circuit.changed()
        elif kind.startswith("shorted"):
            self._apply_short(device)
        elif kind == "stuck_relay" and faults:
            targets.relays.stick(device, closed=faults[-1].text == "closed")
        elif kind == "stuck_relay":
            targets.relays.free(device)
        else:
            self._apply_to_link(device, kind, strikes)

    def _apply_short(self, device: str) -> None:
        branch, unmetered = (
            self._circuit.branches[device],
            self._strikes[device, "shorted_unmetered"],
        )
        strikes = unmetered or self._strikes[device, "shorted"]
        current_a = strikes[-1].fault.number if strikes else 0.0
        branch.short_a = {"load": -abs(current_a), "supply": abs(current_a)}.get(device, current_a)
        branch.meters_short = not unmetered
        self._circuit.changed()

    def _apply_to_battery(self, changed: Fault, faults: list[Fault]) -> None:
        battery = self._circuit.battery
        if changed.kind == "outside_current":
            self._circuit.outside_a = sum(fault.number for fault in faults)
        elif changed.kind == "internal_short":
            for number, cell in enumerate(battery.cells, 1):
                shorts = [fault for fault in faults if (fault.cell or 1) == number]
                cell.short_siemens = 1 / shorts[-1].number if shorts else 0.0
        elif changed.kind == "temperature":
            battery.forced_ambient_c = faults[-1].number if faults else None
            for cell in battery.cells if faults else ():
                cell.temperature_c = faults[-1].number
        else:
            index = (changed.cell or 1) - 1
            cell = battery.cells[index]
            wanted_v = [fault.number for fault in faults if (fault.cell or 1) - 1 == index]
            healthy_v = battery.cell_voltages_v[index] - cell.offset_v
            cell.offset_v = wanted_v[-1] - healthy_v if wanted_v else 0.0
        battery.step(0.0)
        self._circuit.changed()

    def _apply_to_link(self, device: str, kind: str, strikes: list[Strike]) -> None:
        targets = self._targets
        target = targets.links.get(device) or targets.can_switcher
        assert target is not None
        if strikes:
            target.strikes[kind] = strikes[-1]
        else:
            del target.strikes[kind]
        if kind == "unplugged":
            targets.links[device].cut()
        elif kind == "other_unit":
            targets.links[device].answer_with(targets.make_stranger(device) if strikes else None)


def _apply_to_bms(bms: Bms, kind: str, faults: list[Fault]) -> None:
    if kind == "flag":
        bms.flags = tuple(fault.text for fault in faults)
    elif kind in ("frozen_values", "stuck_sensor"):
        bms.freeze(kind, faults)
    elif kind == "wrong_scale":
        bms.current_scale = faults[-1].number if faults else 1.0
    elif kind in ("charge_limit", "discharge_limit"):
        setattr(bms, f"{kind}_a", faults[-1].number if faults else math.inf)
    else:
        setattr(bms, kind, bool(faults))
