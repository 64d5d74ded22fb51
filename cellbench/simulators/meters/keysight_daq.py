"""Keysight 34970A, 34972A, DAQ970A and DAQ973A, with 20-channel multiplexers in slots 1 and 2."""

from functools import partial

from cellbench.simulators.instruments.scpi_syntax import Code, ScpiError, forms, parse_number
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
from cellbench.simulators.meters.scanner import THERMOCOUPLES, Input, Scanner
from cellbench.simulators.sensors import Sensors

_CHANNELS = [100 * slot + number for slot in (1, 2) for number in range(1, 21)]
_IDENTITIES = {
    "34970A": "HEWLETT-PACKARD,34970A,{serial},13-2-2",
    "34972A": "Agilent Technologies,34972A,{serial},1.17-1.12-02-02",
    "DAQ970A": "Keysight Technologies,DAQ970A,{serial},A.02.04-00.16-11.29-00.02-02-01",
    "DAQ973A": "Keysight Technologies,DAQ973A,{serial},A.02.02-01.00-02.01-00.02-02.00-03-03",
}
_TRIGGERS = {"IMMediate": "IMM", "BUS": "BUS", "EXTernal": "EXT", "TIMer": "TIM"}
_JUNCTIONS = {"INTernal": "INT", "EXTernal": "EXT", "FIXed": "FIX"}
_COUPLE = "[SENSe]:TEMPerature:TRANsducer:TCouple"


class KeysightDaq(Scanner):
    """It starts in the middle of somebody else's scan, with their channels and their format."""

    error_layout = '{code:+d},"{text}"'
    error_queue_depth = 10

    def __init__(self, model: str, sensors: Sensors) -> None:
        self.model, self.identity_layout = model, _IDENTITIES[model]
        self.serial_number = "0" if model == "34970A" else "MY58000001"
        super().__init__(sensors)
        self.reset()
        for each in _CHANNELS[:10]:
            self.inputs[each] = Input("TEMP", "J", "F", "FIX", power_line_cycles=10, gain=0.5)
        self.scan_list = [*_CHANNELS[2:8], 201]
        self.trigger, self.count, self.is_scanning = "TIM", 100.0, True
        self._show_all(True)
        self.errors.append(Code.UNDEFINED_HEADER)

    def reset(self) -> None:
        self.inputs = {each: Input() for each in _CHANNELS}
        self.scan_list, self.data_format = [], "ASC"
        self.trigger, self.count, self.is_scanning = "IMM", 1.0, False
        self.memory = []
        self.abort_sweeps()
        self._show_all(False)

    def set_mains(self, *, present: bool) -> None:
        self.reset()

    def write(self, command: Command, request: Request) -> None:
        if self.is_scanning and not command.works_in_local:
            raise ScpiError(Code.SETTINGS_CONFLICT)
        command.write(request)

    def commands(self) -> Table:
        setting = self.of_channels
        table = {
            "ABORt": action(self._abort)._replace(works_in_local=True),
            "INITiate[:IMMediate]": action(self._initiate),
            "FETCh": reading(self._fetch),
            "READ": reading(self._read),
            "DATA:POINts": reading(lambda: f"{len(self.memory):+d}"),
            "DATA:REMove": Command(query=self._remove),
            "ROUTe:SCAN": Command(self._set_scan_list, reading(self._scan_list_block).query),
            "ROUTe:SCAN:SIZE": reading(lambda: f"{len(self.scan_list):+d}"),
            "TRIGger:SOURce": choice(self, "trigger", _TRIGGERS),
            "TRIGger:COUNt": number(self, "count", (1, 50_000), "{:+.8E}"),
            "FORMat:READing:UNIT": switch(self, "shows_unit"),
            "FORMat:READing:TIME": switch(self, "shows_time"),
            "FORMat:READing:CHANnel": switch(self, "shows_channel"),
            "FORMat:READing:ALARm": switch(self, "shows_alarm"),
            "UNIT:TEMPerature": setting(lambda i: choice(i, "unit", {u: u for u in "CFK"})),
            f"{_COUPLE}:TYPE": setting(lambda i: choice(i, "thermocouple", THERMOCOUPLES)),
            f"{_COUPLE}:CHECk": setting(lambda i: switch(i, "detects_open")),
            f"{_COUPLE}:RJUNction:TYPE": setting(lambda i: choice(i, "junction", _JUNCTIONS)),
        }
        for function, header in (("TEMP", "TEMPerature"), ("VOLT", "VOLTage[:DC]")):
            table[f"CONFigure:{header}"] = Command(partial(self._configure, function))
            table[f"MEASure:{header}"] = Command(query=partial(self._measure_now, function))
            table[f"[SENSe]:{header}:NPLCycles"] = setting(
                lambda i: number(i, "power_line_cycles", (0.02, 200), "{:+.8E}"), function
            )
        if self.model.startswith("DAQ"):
            table["FORMat[:DATA]"] = choice(self, "data_format", {"ASCii": "ASC"})
        return table

    def _show_all(self, shows: bool) -> None:
        self.shows_unit = self.shows_time = self.shows_channel = self.shows_alarm = shows

    def _configure(self, function: str, request: Request) -> None:
        """It also replaces the scan list, and resets the trigger and the format."""
        numbers, (arguments, _) = self.split_channels(request)
        letter = "J"
        if function == "TEMP":
            if len(arguments) < 2:
                raise ScpiError(Code.MISSING_PARAMETER)
            if arguments[0] not in forms("TCouple") or arguments[1] not in THERMOCOUPLES:
                raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE)
            letter = arguments[1]
        self.inputs |= {each: Input(function, letter) for each in numbers}
        self.scan_list, self.trigger, self.count = sorted(set(numbers)), "IMM", 1.0
        self._show_all(False)

    def _measure_now(self, function: str, request: Request) -> str:
        self.write(Command(partial(self._configure, function)), request)
        return self._read()

    def _set_scan_list(self, request: Request) -> None:
        self.scan_list = sorted(set(self.split_channels(request)[0]))

    def _scan_list_block(self) -> str:
        text = f"(@{','.join(map(str, self.scan_list))})"
        return f"#{len(str(len(text)))}{len(text)}{text}"

    def _abort(self) -> None:
        self.is_scanning = False
        self.abort_sweeps()

    def _initiate(self) -> None:
        is_busy = self.is_scanning or self.is_sweeping
        if is_busy or not self.scan_list or self.trigger in ("BUS", "EXT"):
            raise ScpiError(Code.SETTINGS_CONFLICT)
        self.memory = []
        self.begin_sweeps(self.count)

    def _fetch(self) -> str:
        self.await_sweeps()
        if not self.memory:
            raise ScpiError(Code.SETTINGS_CONFLICT)
        return ",".join(self._shown(*each) for each in self.memory)

    def _remove(self, request: Request) -> str:
        if not 1 <= (count := round(parse_number(request.only()))) <= len(self.memory):
            raise ScpiError(Code.DATA_OUT_OF_RANGE)
        removed, self.memory = self.memory[:count], self.memory[count:]
        return ",".join(self._shown(*each) for each in removed)

    def _read(self) -> str:
        self._initiate()
        return self._fetch()

    def _shown(self, channel: int, value: float) -> str:
        setting = self.inputs[channel]
        unit = f" {setting.unit if setting.function == 'TEMP' else 'VDC'}" * self.shows_unit
        fields = [f"{value:+.8E}{unit}"]
        fields += [f"{0.05 * (channel % 100) - 0.033:013.3f}"] * self.shows_time
        return ",".join(fields + [str(channel)] * self.shows_channel + ["0"] * self.shows_alarm)
