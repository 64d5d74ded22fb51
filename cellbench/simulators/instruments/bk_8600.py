"""B&K 8600, ITECH IT8800 and Keithley 2380: electronic loads with one command set."""

import math
from typing import NamedTuple

from cellbench.simulators.instruments.instrument import Rating, Rig
from cellbench.simulators.instruments.load import OVER_CURRENT, REPLY, Load
from cellbench.simulators.instruments.power_unit import Protection
from cellbench.simulators.instruments.scpi_table import (
    Command,
    Request,
    Table,
    action,
    choice,
    number,
    reading,
    switch,
)


class Brand(NamedTuple):
    maker: str
    ratings: dict[str, Rating]


BK = Brand(
    "B&K Precision",
    {
        "8600": Rating(120, 30, 150),
        "8601": Rating(120, 60, 250),
        "8602": Rating(500, 15, 200),
        "8610": Rating(120, 120, 750),
        "8614": Rating(120, 240, 1500),
    },
)
ITECH = Brand(
    "ITECH Ltd.",
    {
        "IT8811": Rating(120, 30, 150),
        "IT8812": Rating(120, 30, 250),
        "IT8812C": Rating(120, 60, 250),
        "IT8813": Rating(120, 60, 750),
    },
)
KEITHLEY = Brand(
    "Keithley Instruments",
    {"2380-120-60": Rating(120, 60, 250), "2380-500-30": Rating(500, 30, 750)},
)
_LOW_RANGE_V = {120.0: 18.0, 500.0: 50.0}


class Bk8600(Load):
    serial_number = "602197010727420008"
    takes_cr_lf = False
    needs_remote = True
    recovery = "clear"

    def __init__(self, rig: Rig, brand: Brand = BK) -> None:
        model = rig.rated_model(brand.ratings)
        self.identity_layout = f"{brand.maker}, {model}, {{serial}}, 1.36-1.41"
        self.ocp = Protection(OVER_CURRENT)
        self._lags = model == "IT8813"
        self._old_answers: dict[str, str] = {}
        super().__init__(brand.ratings[model], self.ocp)
        # As another user may have left it.
        self.modes["CC"].range = self.rating.current_a / 10
        self.function, self.transient_on, self.shorted = "LIST", True, True
        self.ocp.delay_s = 60.0

    def reset(self) -> None:
        super().reset()
        self.ocp.level = self.rating.current_a
        self.timer_on, self.timer_s = False, 10.0
        self.ranges_voltage_itself = True
        self.function, self.transient_on = "FIX", False

    def dial(self, current_a: float) -> None:
        super().dial(current_a)
        self.leave_special_functions()

    def leave_special_functions(self) -> None:
        self.function, self.transient_on, self.shorted = "FIX", False, False

    def commands(self) -> Table:
        rated_v, rated_a, _ = self.rating
        levels = self.level_commands()
        if self._lags:
            levels = {header: self._lagging(header, each) for header, each in levels.items()}
            levels["*OPC"] = reading(self._complete_settings)
        return {
            **self.remote_commands(),
            **levels,
            "[SOURce]:FUNCtion:MODE": choice(self, "function", {"FIXed": "FIX", "LIST": "LIST"}),
            "[SOURce]:TRANsient[:STATe]": switch(self, "transient_on"),
            "[SOURce]:INPut:SHORt[:STATe]": switch(self, "shorted"),
            **self.readings(power=False),
            **self.readings("FETCh", power=False),
            **self.ocp.commands("[SOURce]:CURRent:PROTection", rated_a, REPLY, "A"),
            "[SOURce]:INPut[:STATe]": self.output_switch(),
            "[SOURce]:INPut:TIMer[:STATe]": switch(self, "timer_on"),
            "[SOURce]:INPut:TIMer:DELay": number(self, "timer_s", (1, 60_000), REPLY, "S"),
            "[SOURce]:FUNCtion": self.mode_switch(answers_in_words=True),
            "[SOURce]:CURRent:RANGe": self.range_command("CC", rated_a / 10, rated_a),
            "[SOURce]:VOLTage:RANGe": self.range_command("CV", _LOW_RANGE_V[rated_v], rated_v),
            "[SOURce]:VOLTage:RANGe:AUTO[:STATe]": switch(self, "ranges_voltage_itself"),
            "[SOURce]:VOLTage[:LEVel]:ON": self.up_to(self, "von_v", rated_v, "V"),
            "[SOURce]:VOLTage:LATCh[:STATe]": switch(self, "von_latches"),
            "[SOURce]:REMote:SENSe[:STATe]": switch(self, "senses_remotely"),
            "[SOURce]:PROTection:CLEar": action(self.clear_alarms),
            "STATus:QUEStionable:CONDition": reading(lambda: self.alarms),
        }

    def _lagging(self, header: str, command: Command) -> Command:
        """It reads the old level back until `*OPC?` follows."""

        def write(request: Request) -> None:
            self._old_answers.setdefault(header, command.query(Request(())))
            command.write(request)

        return Command(write, lambda asked: self._old_answers.get(header) or command.query(asked))

    def _complete_settings(self) -> int:
        self._old_answers.clear()
        return 1

    def demand_a(self, emf_v: float, resistance_ohm: float) -> float:
        if not self.shorted and (self.function == "LIST" or self.transient_on):
            return self.modes["CC"].range / 2  # somebody else's levels
        return super().demand_a(emf_v, resistance_ohm)

    def longest_on_s(self) -> float:
        return self.timer_s if self.timer_on else math.inf

    def protect(self, voltage_v: float) -> None:
        super().protect(voltage_v)
        self.watch(self.ocp, beyond=-self.current_a > self.ocp.level)
