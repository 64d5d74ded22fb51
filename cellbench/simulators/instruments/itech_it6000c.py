"""ITECH IT6000C, a bidirectional supply."""

from cellbench.simulators.instruments.instrument import Rating, Rig
from cellbench.simulators.instruments.power_unit import Protection
from cellbench.simulators.instruments.priority_source import (
    CURRENT,
    REPLY,
    SINK_LIMIT,
    SOURCE_LIMIT,
    VOLTAGE,
    VOLTAGE_LIMIT,
    PrioritySource,
)
from cellbench.simulators.instruments.regulation import Point
from cellbench.simulators.instruments.scpi_syntax import Code, ScpiError
from cellbench.simulators.instruments.scpi_table import (
    Command,
    Request,
    Table,
    action,
    choice,
    number,
    reading,
    routed,
    switch,
)

_RATINGS = {
    "IT6054C-800-225": Rating(800, 225, 54_000),
    "IT6005C-80-150": Rating(80, 150, 5000),
}
OVER_VOLTAGE, OVER_CURRENT, OVER_POWER, UNDER_VOLTAGE = (1 << bit for bit in (0, 1, 3, 5))
_REGULATION_BITS = {"CC": 1 << 7, "CV": 1 << 8, "CP": 1 << 9}
_PRIORITY_REPLIES = {"VOLT": "VOLTage", "CURR": "CURRent"}


class ItechIt6000c(PrioritySource):
    serial_number = "803421022757810001"
    needs_remote = True
    recovery = "clear, then switch on"

    def __init__(self, rig: Rig) -> None:
        model = rig.rated_model(_RATINGS)
        self.identity_layout = f"ITECH Electronics,{model},{{serial}},000.006.101,640.R,132.R"
        self.ovp, self.uvp = Protection(OVER_VOLTAGE), Protection(UNDER_VOLTAGE)
        self.ocp, self.opp = Protection(OVER_CURRENT), Protection(OVER_POWER)
        super().__init__(_RATINGS[model], self.ovp, self.uvp, self.ocp, self.opp)
        # As a real unit was found.
        self.level_v, self.limit_v, self.source_a, self.sink_a = 4.0, 0.2, 2.31, -2.27
        self.ovp.enabled, self.ovp.level = True, 12.8
        self.uvp.enabled, self.uvp.level = True, 10.0
        self.uvp.delay_s, self.uvp.warm_up_s = 20.0, 60.0
        self.ovp.delay_s = self.ocp.delay_s = 20.0
        self.returns_to_zero = True
        # As another user may have left it.
        self.function = "LIST"
        self.opp.enabled, self.opp.level = True, 1.0

    def reset(self) -> None:
        super().reset()
        self.function = "FIXed"
        self.returns_to_zero = self.under_current_on = self.sinks_as_resistor = False
        self.off_delay_s = 0.0
        self.senses_remotely = False
        self.floor_v = self.uvp.level = 0.0
        self.watchdog_s = 30.0
        self.ovp.level, self.ocp.level = self.highest_v, self.highest_a
        self.opp.level = self.highest_w

    def commands(self) -> Table:
        levels = self.level_commands()
        under_voltage = "[SOURce]:VOLTage:UNDer:PROTection"
        floor = number(self, "floor_v", (0, self.highest_v), REPLY, "V")
        return {
            **self.remote_commands(),
            **self.watchdog_commands("{:.0f}"),
            **self.ovp.commands("[SOURce]:VOLTage[:OVER]:PROTection", self.highest_v, REPLY, "V"),
            **self.ocp.commands("[SOURce]:CURRent[:OVER]:PROTection", self.highest_a, REPLY, "A"),
            **self.opp.commands("[SOURce]:POWer:PROTection", self.highest_w, REPLY, "W"),
            **self.uvp.commands(under_voltage, self.highest_v, REPLY, "V"),
            f"{under_voltage}:WARM": number(self.uvp, "warm_up_s", (0, 60), REPLY, "S"),
            VOLTAGE: self._level("VOLT", levels[VOLTAGE], levels[VOLTAGE_LIMIT]),
            CURRENT: self._level("CURR", levels[CURRENT], levels[SOURCE_LIMIT]),
            VOLTAGE_LIMIT: self._only_in("CURR", levels[VOLTAGE_LIMIT]),
            "[SOURce]:VOLTage:LIMit:NEGative": self._only_in("CURR", floor),
            SOURCE_LIMIT: self._only_in("VOLT", levels[SOURCE_LIMIT]),
            SINK_LIMIT: self._only_in("VOLT", levels[SINK_LIMIT]),
            "[SOURce]:POWer:LIMit[:POSitive]": number(
                self, "source_w", (0, self.highest_w), REPLY, "W"
            ),
            "[SOURce]:POWer:LIMit:NEGative": number(
                self, "sink_w", (-self.highest_w, 0), REPLY, "W"
            ),
            "[SOURce]:FUNCtion": Command(
                self.priority_switch().write,
                reading(lambda: _PRIORITY_REPLIES[self.priority]).query,
            ),
            "[SOURce]:FUNCtion:MODE": choice(self, "function", {"FIXed": "FIXed", "LIST": "LIST"}),
            "[SOURce]:CURRent:UNDer:PROTection:STATe": switch(self, "under_current_on"),
            "SINK:RESistance:STATe": switch(self, "sinks_as_resistor"),
            "SYSTem:VOLTage:RZERo": switch(self, "returns_to_zero"),
            "OUTPut:DELay:FALL": number(self, "off_delay_s", (0, 60), REPLY, "S"),
            "OUTPut[:STATe]": self.switch_with_pull_down("on"),
            "OUTPut:PROTection:CLEar": action(self.clear_alarms),
            "[SOURce]:REMote:SENSe[:STATe]": switch(self, "senses_remotely"),
            "MEASure[:SCALar]:VOLTage[:DC]": reading(lambda: f"{self.wiring.voltage_v(self):z.6g}"),
            "MEASure[:SCALar]:CURRent[:DC]": reading(lambda: f"{self.current_a:z.6g}"),
            "MEASure[:SCALar]:POWer[:DC]": reading(
                lambda: f"{self.wiring.voltage_v(self) * self.current_a:z.6g}"
            ),
            "STATus:QUEStionable:CONDition": reading(lambda: self.alarms),
            "STATus:OPERation:CONDition": reading(
                lambda: _REGULATION_BITS.get(self.regulation, 0) if self.on else 0
            ),
        }

    def _level(self, priority: str, level: Command, limit: Command) -> Command:
        """The setpoint of the other priority shares a register with this one's positive limit."""
        return routed(lambda request: (level if self.priority == priority else limit, request))

    def _only_in(self, priority: str, command: Command) -> Command:
        def write(request: Request) -> None:
            if self.priority != priority:
                raise ScpiError(Code.SETTINGS_CONFLICT)
            command.write(request)

        return command._replace(write=write)

    def leave_special_functions(self) -> None:
        self.function, self.opp.enabled, self.returns_to_zero = "FIXed", False, False

    def pulls_down(self) -> bool:
        return self.returns_to_zero

    def priority_changed(self) -> None:
        if self.priority == "CURR":
            self.limit_v, self.level_a = self.level_v, self.source_a
            return
        self.level_v = self.limit_v
        if self.level_a >= 0:
            self.source_a = self.level_a
        else:
            self.sink_a = self.level_a

    def operating_point(self, emf_v: float, resistance_ohm: float) -> Point:
        if self.function == "LIST":  # an empty one
            return Point(0.0, "UR")
        point = super().operating_point(emf_v, resistance_ohm)
        at_floor_a = min(0.0, (self.floor_v - emf_v) / resistance_ohm)
        if self.priority == "CURR" and point.current_a < at_floor_a:
            return Point(at_floor_a, "CV")
        return point

    def protect(self, voltage_v: float) -> None:
        current_a = abs(self.current_a)
        # The next bit up tells the same trip while sinking.
        self.ocp.alarm = OVER_CURRENT << (self.current_a < 0)
        self.opp.alarm = OVER_POWER << (self.current_a < 0)
        self.watch(self.ovp, beyond=voltage_v > self.ovp.level)
        self.watch(self.uvp, beyond=voltage_v < self.uvp.level)
        self.watch(self.ocp, beyond=current_a > self.ocp.level)
        self.watch(self.opp, beyond=current_a * voltage_v > self.opp.level)
