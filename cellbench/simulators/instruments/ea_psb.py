"""EA Elektro-Automatik PSB 10000, a bidirectional supply."""

import math

from cellbench.simulators.instruments.instrument import Rig
from cellbench.simulators.instruments.regulation import hold_voltage, limit_power
from cellbench.simulators.instruments.scpi import ScpiInstrument
from cellbench.simulators.instruments.scpi_syntax import Code, ScpiError, parse_switch
from cellbench.simulators.instruments.scpi_table import (
    OFF_ON,
    Command,
    Request,
    Table,
    choice,
    number,
    reading,
    smallest,
    switch,
)

OVP, OCP, OPP, UVD, REMOTE, OUTPUT_ON = (1 << bit for bit in (0, 1, 2, 5, 10, 11))
POWER_FAIL = 1 << 13
_LEFT_RESISTANCE_OHM = 10.0
WATCHDOG, SINKING = 1 << 7, 1 << 12
_REGULATION_BITS = {"CV": 1 << 8, "CC": 1 << 9, "CP": 1 << 10}
_NOMINAL_VOLTAGES_V = (10, 60, 80, 200, 360, 500, 750, 1000, 1500, 2000)
_NOMINAL_CURRENTS_A = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
_SAMPLE_PERIOD_S = 0.02


class EaPsb(ScpiInstrument):
    serial_number = "2023120002"
    level_headers = ("[SOURce]:CURRent", "SINK:CURRent")
    least_gap_s = 0.005
    error_queue_depth = 5
    relative_headers = False
    most_statements = 5
    most_reply_bytes = 256
    senses_remotely = True  # by wiring alone

    def __init__(self, rig: Rig) -> None:
        rig.model_from(["PSB 10000"], "PSB 10000")  # one name: its size follows the battery
        volts = smallest(_NOMINAL_VOLTAGES_V, 1.15 * rig.full_v)
        amps = smallest(_NOMINAL_CURRENTS_A, 15 * rig.capacity_ah)
        self.nominal = {"V": volts, "A": amps, "W": volts * amps}
        # Four digits at full scale.
        self._formats = {
            unit: f"{{:z.{max(0, 4 - math.ceil(math.log10(size)))}f}}{unit}"
            for unit, size in self.nominal.items()
        }
        self.identity_layout = (
            f"EA Elektro-Automatik GmbH&Co.KG, PSB {10000 + volts}-{amps}, {{serial}}, "
            "V3.06 24.05.2023 V3.03 05.10.2022 V1.0.0"
        )
        self.remote = False
        self.locked_to_panel = False
        self.alarms = self._new_alarms = 0
        self.watchdog_expired = False
        self._held_sample, self._held_until_s = (0.0, 0.0), 0.0
        # As another user may have left it: no power allowed, and staying on without a host.
        self.level_v = 0.0
        self.source_a = self.sink_a = float(amps)
        self.source_w = self.sink_w = 0.0
        self.after_remote = self.after_power_fail = self.after_overheating = "AUTO"
        self.mode = "UIR"
        self._resumes = False
        self.watchdog_on, self.watchdog_s = False, 5.0
        self.lan_timeout_s = self.socket_idle_s = 5.0
        self.ovp_v = self._percent("V", 110)
        self.source_ocp_a = self.sink_ocp_a = self._percent("A", 110)
        self.source_opp_w = self.sink_opp_w = self._percent("W", 110)
        self.uvd_v, self.uvd_action = 0.0, "NONE"
        super().__init__()

    def commands(self) -> Table:
        return {
            "SYSTem:LOCK": Command(self._lock, switch(self, "remote", OFF_ON).query),
            "SYSTem:LOCK:OWNer": reading(self._owner),
            "SYSTem:NOMinal:VOLTage": reading(lambda: self._show("V", self.nominal["V"])),
            "SYSTem:NOMinal:CURRent": reading(lambda: self._show("A", self.nominal["A"])),
            "SYSTem:NOMinal:POWer": reading(lambda: self._show("W", self.nominal["W"])),
            "MEASure[:SCALar]:VOLTage[:DC]": reading(lambda: self._measure("V")),
            "MEASure[:SCALar]:CURRent[:DC]": reading(lambda: self._measure("A")),
            "MEASure[:SCALar]:POWer[:DC]": reading(lambda: self._measure("W")),
            "MEASure[:SCALar]:ARRay": reading(lambda: self._measure("VAW")),
            "STATus:QUEStionable:CONDition": reading(self._questionable),
            "STATus:QUEStionable[:EVENt]": reading(self._take_new_alarms),
            "STATus:OPERation:CONDition": reading(self._operation),
        } | {header: self._remote_only(command) for header, command in self._settings().items()}

    def _settings(self) -> Table:
        actions = {"NONE": "NONE", "ALARm": "ALARM"}
        after = {"OFF": "OFF", "AUTO": "AUTO"}
        return {
            "SYSTem:ALARm:ACTion:PFAil": choice(self, "after_power_fail", after),
            "SYSTem:ALARm:ACTion:OTEMperature": choice(self, "after_overheating", after),
            "SYSTem:CONFig:MODe": choice(self, "mode", {"UIP": "UIP", "UIR": "UIR"}),
            "OUTPut[:STATe]": Command(self._switch, switch(self, "on", OFF_ON).query),
            "[SOURce]:VOLTage": self._level("level_v", "V", 102),
            "[SOURce]:CURRent": self._level("source_a", "A", 102),
            "[SOURce]:POWer": self._level("source_w", "W", 102),
            "SINK:CURRent": self._level("sink_a", "A", 102),
            "SINK:POWer": self._level("sink_w", "W", 102),
            "[SOURce]:VOLTage:PROTection[:LEVel]": self._level("ovp_v", "V", 110),
            "[SOURce]:CURRent:PROTection[:LEVel]": self._level("source_ocp_a", "A", 110),
            "[SOURce]:POWer:PROTection[:LEVel]": self._level("source_opp_w", "W", 110),
            "SINK:CURRent:PROTection[:LEVel]": self._level("sink_ocp_a", "A", 110),
            "SINK:POWer:PROTection[:LEVel]": self._level("sink_opp_w", "W", 110),
            "SYSTem:CONFig:UVD": self._level("uvd_v", "V", 102),
            "SYSTem:CONFig:UVD:ACTion": choice(self, "uvd_action", actions),
            "POWer:STAGe:AFTer:REMote": choice(self, "after_remote", after),
            "SYSTem:COMMunicate:MONitoring:TIMeout": number(
                self, "watchdog_s", (1, 36000), "{:.0f}"
            ),
            "SYSTem:COMMunicate:MONitoring:ACTion": switch(self, "watchdog_on", OFF_ON),
            "SYSTem:COMMunicate:LAN:TIMeout": number(
                self, "lan_timeout_s", (0, 65535), "{:.0f}"
            ).then(lambda: setattr(self, "socket_idle_s", self.lan_timeout_s or math.inf)),
        }

    def _percent(self, unit: str, percent: int) -> float:
        return self.nominal[unit] * percent / 100

    def _level(self, name: str, unit: str, percent: int) -> Command:
        return number(self, name, (0, self._percent(unit, percent)), self._formats[unit], unit)

    def _remote_only(self, command: Command) -> Command:
        def write(request: Request) -> None:
            if self.locked_to_panel:
                raise ScpiError(Code.INVALID_WHILE_IN_LOCAL)
            if not self.remote:
                raise ScpiError(Code.SETTINGS_CONFLICT)
            command.write(request)

        return command._replace(write=write)

    def execute(self, message: bytes) -> bytes:
        reply = super().execute(message)
        armed = self.watchdog_on and self.remote
        self.deadline_s = self.message_s + self.watchdog_s if armed else math.inf
        return reply

    def write(self, command: Command, request: Request) -> None:
        # A reading is the latest periodic sample, so it does not show a change at once.
        self._held_sample = self._sample()
        self._held_until_s = (self.message_s // _SAMPLE_PERIOD_S + 1) * _SAMPLE_PERIOD_S
        super().write(command, request)

    def report(self, code: Code) -> None:
        known = (Code.INVALID_WHILE_IN_LOCAL, Code.SETTINGS_CONFLICT, Code.DATA_OUT_OF_RANGE)
        super().report(code if code in known else Code.COMMAND_ERROR)

    def overflow(self) -> None:
        """No overflow entry is documented: further errors are dropped."""

    def next_error(self) -> str:
        self.alarms = 0
        return super().next_error()

    def reset(self) -> None:
        self._enter_remote()
        self.on = False

    def dial(self, current_a: float) -> None:
        self.level_v = self.nominal["V"] if current_a > 0 else 0.0
        self.source_a = self.sink_a = abs(current_a)
        self.source_w = self.sink_w = self.nominal["W"]
        self.leave_special_functions()

    def leave_special_functions(self) -> None:
        self.mode = "UIP"

    def set_mains(self, *, present: bool) -> None:
        if present:
            self.alarms &= ~POWER_FAIL
            self.on = self.on or (self._resumes and self.after_power_fail == "AUTO")
        else:
            self.alarms |= POWER_FAIL
            self._resumes, self.on = self.on, False

    def expire(self) -> None:
        super().expire()
        self.watchdog_expired = True
        self._leave_remote()
        self.wiring.changed()

    def _lock(self, request: Request) -> None:
        if parse_switch(request.only()):
            self._enter_remote()
        elif self.remote:
            self._leave_remote()

    def _enter_remote(self) -> None:
        if self.locked_to_panel:
            raise ScpiError(Code.INVALID_WHILE_IN_LOCAL)
        self.remote, self.watchdog_expired = True, False

    def _leave_remote(self) -> None:
        self.remote = False
        if self.after_remote == "OFF":
            self.on = False

    def _owner(self) -> str:
        return "LOCAL" if self.locked_to_panel else "REMOTE" if self.remote else "NONE"

    def _switch(self, request: Request) -> None:
        on = parse_switch(request.only())
        if on and self.alarms:
            raise ScpiError(Code.SETTINGS_CONFLICT)
        self.on = on

    def _sample(self) -> tuple[float, float]:
        if self.message_s < self._held_until_s:
            return self._held_sample
        return self.wiring.voltage_v(self), self.current_a

    def _show(self, unit: str, value: float) -> str:
        return self._formats[unit].format(value)

    def _measure(self, units: str) -> str:
        voltage_v, current_a = self._sample()
        values = {"V": voltage_v, "A": current_a, "W": voltage_v * current_a}
        return ", ".join([self._show(unit, values[unit]) for unit in units])

    def _questionable(self) -> int:
        return self.alarms | REMOTE * self.remote | OUTPUT_ON * self.on

    def _take_new_alarms(self) -> int:
        alarms, self._new_alarms = self._new_alarms, 0
        return alarms

    def _operation(self) -> int:
        regulation = _REGULATION_BITS.get(self.regulation, 0) if self.on else 0
        return regulation | WATCHDOG * self.watchdog_expired | SINKING * (self.current_a < 0)

    def regulate(self, emf_v: float, resistance_ohm: float) -> float:
        loop_ohm = resistance_ohm + (_LEFT_RESISTANCE_OHM if self.mode == "UIR" else 0.0)
        point = hold_voltage(self.level_v, -self.sink_a, self.source_a, emf_v, loop_ohm)
        point = limit_power(point, -self.sink_w, self.source_w, emf_v, resistance_ohm)
        self.regulation = point.regulation
        return point.current_a

    def protect(self, voltage_v: float) -> None:
        current_a = self.current_a
        power_w = voltage_v * current_a
        alarms = 0
        if voltage_v > self.ovp_v:
            alarms |= OVP
        if not -self.sink_ocp_a <= current_a <= self.source_ocp_a:
            alarms |= OCP
        if not -self.sink_opp_w <= power_w <= self.source_opp_w:
            alarms |= OPP
        # Documented for source mode only, so it must not be relied on while sinking.
        if voltage_v < self.uvd_v and current_a >= 0 and self.uvd_action == "ALARM":
            alarms |= UVD
        if alarms:
            self.alarms |= alarms
            self._new_alarms |= alarms
            self.on = False
