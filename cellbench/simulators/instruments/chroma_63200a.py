"""Chroma 63200A, an electronic load that takes its mode and range as one word."""

from cellbench.simulators.instruments.instrument import Rating, Regulation, Rig
from cellbench.simulators.instruments.load import NODES, Load
from cellbench.simulators.instruments.scpi_syntax import Code
from cellbench.simulators.instruments.scpi_table import (
    OFF_ON,
    Table,
    action,
    choice,
    reading,
    switch,
)

_RATINGS = {
    "63205A-150-500": Rating(150, 500, 5000),
    "63206A-150-600": Rating(150, 600, 6000),
    "63205A-600-350": Rating(600, 350, 5000),
}
_RANGE_SHARES = {"L": 0.1, "M": 0.5, "H": 1.0}
_MODE_WORDS: dict[str, Regulation] = {mode + size: mode for mode in NODES for size in _RANGE_SHARES}


class Chroma63200a(Load):
    serial_number = "63205A000123"
    level_headers = ("CURRent:STATic:L1",)
    recovery = "clear, then switch on"

    def __init__(self, rig: Rig) -> None:
        model = rig.rated_model(_RATINGS)
        self.identity_layout = f"Chroma,{model},{{serial}},1.00,1.00,1.00"
        super().__init__(_RATINGS[model])
        self.mode_word, self.voff_v = "CRH", 3.0  # as another user may have left it

    def reset(self) -> None:
        super().reset()
        self.mode_word, self.voff_v = "CCH", 0.0

    def dial(self, current_a: float) -> None:
        super().dial(current_a)
        self.mode_word, self.voff_v = "CCH", 0.0

    def commands(self) -> Table:
        rated_v, rated_a, _ = self.rating
        words = {word: word for word in _MODE_WORDS}
        return {
            **self.remote_commands(),
            **self.level_commands("{}:STATic:L1"),
            **self.readings(),
            "MODE": choice(self, "mode_word", words).then(self._enter_mode),
            "LOAD[:STATe]": self.output_switch(OFF_ON),
            "LOAD:PROTection": reading(lambda: self.alarms),
            "LOAD:PROTection:CLEar": action(self.clear_alarms),
            "VOLTage:STATic:ILIMit": self.up_to(self.modes["CV"], "limit_a", rated_a, "A"),
            "CONFigure:VOLTage:ON": self.up_to(self, "von_v", rated_v, "V"),
            "CONFigure:VOLTage:OFF": self.up_to(self, "voff_v", rated_v, "V"),
            "CONFigure:VOLTage:LATCh": switch(self, "von_latches", OFF_ON),
        }

    def _enter_mode(self) -> None:
        self.mode = _MODE_WORDS[self.mode_word]
        rated_v, rated_a, rated_w = self.rating
        top = {"CC": rated_a, "CV": rated_v, "CP": rated_w, "CR": self.resistance_span_ohm[1]}
        mode = self.modes[self.mode]
        mode.range = top[self.mode] * _RANGE_SHARES[self.mode_word[-1]]
        mode.fit_level()

    def next_error(self) -> str:
        if not self.errors:
            return '0,"No Error"'
        out_of_range = self.errors.popleft() == Code.DATA_OUT_OF_RANGE
        return '2,"Data Range Error"' if out_of_range else '3,"Command Error"'

    def protect(self, voltage_v: float) -> None:
        super().protect(voltage_v)
        if voltage_v < self.voff_v:
            self.trip()
