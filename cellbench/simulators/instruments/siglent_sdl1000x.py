"""Siglent SDL1000X, an electronic load that is slow to take settings."""

from collections import deque
from types import SimpleNamespace

from cellbench.simulators.instruments.instrument import Rating, Rig
from cellbench.simulators.instruments.load import (
    NODES,
    OVER_CURRENT,
    OVER_POWER,
    REPLY,
    Load,
    Mode,
)
from cellbench.simulators.instruments.power_unit import Protection
from cellbench.simulators.instruments.scpi_syntax import Code
from cellbench.simulators.instruments.scpi_table import Command, Table, choice, ranged, switch

_RATINGS = {
    **dict.fromkeys(("SDL1020X", "SDL1020X-E"), Rating(150, 30, 200)),
    **dict.fromkeys(("SDL1030X", "SDL1030X-E"), Rating(150, 30, 300)),
}
_CURRENT_RANGES_A = (5.0, 30.0)
_VOLTAGE_RANGES_V = (36.0, 150.0)
_QUERY_S, _SETTING_S, _LEVEL_S = 0.01, 0.03, 0.2
_GARBLED_BYTES = 3


class SiglentSdl1000x(Load):
    serial_number = "SDL13GCXA00453"
    max_clients = 1
    takes_cr_lf = False
    answer_separator = ""
    clamps = True
    resistance_span_ohm = (0.03, 10_000.0)

    def __init__(self, rig: Rig) -> None:
        model = rig.rated_model(_RATINGS)
        self.identity_layout = f"Siglent Technologies,{model},{{serial}},1.1.1.23R4"
        self.ocp, self.opp = Protection(OVER_CURRENT), Protection(OVER_POWER)
        self._voltage_ranges = SimpleNamespace()
        self._message = ""
        self._culprits: deque[str] = deque()
        self._setting_s = self._settled_s = 0.0
        super().__init__(_RATINGS[model], self.ocp, self.opp)
        # As another user may have left it; the error queue outlives a connection.
        for mode in self.modes.values():
            mode.limit_a = _CURRENT_RANGES_A[0]
        self.modes["CC"].range = _CURRENT_RANGES_A[0]
        self.shorted, self.control, self.external_switch = True, "EXTI", True
        self.ocp.delay_s = 60.0
        self._message = "IME:TEST:VOLT:LOW"
        self.report(Code.UNDEFINED_HEADER)

    def reset(self) -> None:
        super().reset()
        self.ocp.level, self.opp.level = self.rating.current_a, self.rating.power_w
        vars(self._voltage_ranges).update(dict.fromkeys(NODES, self.rating.voltage_v))
        self.control, self.external_switch = "INT", False

    def dial(self, current_a: float) -> None:
        super().dial(current_a)
        self.leave_special_functions()

    def leave_special_functions(self) -> None:
        self.control, self.external_switch, self.shorted = "INT", False, False

    def demand_a(self, emf_v: float, resistance_ohm: float) -> float:
        """Nothing is wired to the rear inputs, which then ask for no current."""
        is_external = self.external_switch or (self.control != "INT" and not self.shorted)
        return 0.0 if is_external else super().demand_a(emf_v, resistance_ohm)

    def commands(self) -> Table:
        rated_v, rated_a, rated_w = self.rating
        levels = self.level_commands()
        table = {
            **{header: command.then(self._take_long) for header, command in levels.items()},
            **self.readings(),
            **self.ocp.commands("[SOURce]:CURRent:PROTection", rated_a, REPLY, "A", clamps=True),
            **self.opp.commands("[SOURce]:POWer:PROTection", rated_w, REPLY, "W", clamps=True),
            "[SOURce]:INPut[:STATe]": self.output_switch(),
            "[SOURce]:FUNCtion": self.mode_switch(answers_in_words=True).then(self.trip),
            "[SOURce]:VOLTage[:LEVel]:ON": self.up_to(self, "von_v", rated_v, "V"),
            "[SOURce]:VOLTage:LATCh[:STATe]": switch(self, "von_latches"),
            "[SOURce]:SHORt[:STATe]": switch(self, "shorted"),
            "[SOURce]:EXT:MODE": choice(self, "control", {x: x for x in ("INT", "EXTI", "EXTV")}),
            "[SOURce]:EXT:INPUT[:STATe]": switch(self, "external_switch"),
            "SYSTem:SENSe[:STATe]": switch(self, "senses_remotely"),
        }
        for name, node in NODES.items():
            table[f"[SOURce]:{node}:IRANGe"] = self._current_range(self.modes[name])
            table[f"[SOURce]:{node}:VRANGe"] = ranged(
                self._voltage_ranges, name, _VOLTAGE_RANGES_V, "{:.0f}", "V", clamps=True
            )
        return table

    def _current_range(self, mode: Mode) -> Command:
        def bound_level() -> None:
            if mode is self.modes["CC"]:
                mode.range = mode.limit_a
                mode.fit_level()

        return ranged(mode, "limit_a", _CURRENT_RANGES_A, "{:.0f}", "A", clamps=True).then(
            bound_level
        )

    def _take_long(self) -> None:
        self._setting_s = _LEVEL_S

    def execute(self, message: bytes) -> bytes:
        is_setting = any(part.strip() and b"?" not in part for part in message.split(b";"))
        if is_setting and self.message_s < self._settled_s:
            message = message[_GARBLED_BYTES:]
        self._message = message[:40].decode("ascii", "ignore").strip()
        self._setting_s = _SETTING_S if is_setting else 0.0
        reply = super().execute(message)
        self._settled_s = max(self._settled_s, self.message_s + self._setting_s - 1e-6)
        return reply

    def delay_s(self, message: bytes) -> float:
        return self._setting_s + (_QUERY_S if b"?" in message else 0.0)

    def report(self, code: Code) -> None:
        if not self.errors:
            self._culprits.clear()  # *CLS may have emptied the queue
        if len(self.errors) < self.error_queue_depth:
            self._culprits.append(self._message)
        super().report(code)

    def next_error(self) -> str:
        if not self.errors:
            return "+0, No error"
        code = self.errors.popleft()
        return f"{code.value},{code.text},{self._culprits.popleft()}\n"  # a second LF follows

    def protect(self, voltage_v: float) -> None:
        super().protect(voltage_v)
        self.watch(self.ocp, beyond=-self.current_a > self.ocp.level)
        self.watch(self.opp, beyond=-self.current_a * voltage_v > self.opp.level)
