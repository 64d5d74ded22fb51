"""B&K 8600, ITECH IT8800 and Keithley 2380: electronic loads with one command set."""

import math
from typing import NamedTuple

from cellbench.simulators.instruments.instrument import Rating, Rig
from cellbench.simulators.instruments.load import OVER_CURRENT, REPLY, Load
from cellbench.simulators.instruments.power_unit import Protection
from cellbench.simulators.instruments.scpi_table import Table, action, number, reading, switch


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
ITECH = Brand("ITECH Ltd.", {"IT8811": Rating(120, 30, 150), "IT8812": Rating(120, 30, 250)})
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
        super().__init__(brand.ratings[model], self.ocp)
        self.modes["CC"].range = self.rating.current_a / 10  # as another user may have left it

    def reset(self) -> None:
        super().reset()
        self.ocp.level = self.rating.current_a
        self.timer_on, self.timer_s = False, 10.0
        self.ranges_voltage_itself = True

    def commands(self) -> Table:
        rated_v, rated_a, _ = self.rating
        return {
            **self.remote_commands(),
            **self.level_commands(),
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

    def longest_on_s(self) -> float:
        return self.timer_s if self.timer_on else math.inf

    def protect(self, voltage_v: float) -> None:
        super().protect(voltage_v)
        self.watch(self.ocp, beyond=-self.current_a > self.ocp.level)
