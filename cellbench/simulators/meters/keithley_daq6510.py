"""A Keithley DAQ6510 in its SCPI command set, with a 7700 multiplexer in each slot."""

from cellbench.simulators.instruments.scpi_syntax import (
    Code,
    ScpiError,
    forms,
    header_pattern,
    parse_number,
)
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
_FUNCTIONS = {"TEMPerature": "TEMP", "VOLTage[:DC]": "VOLT"}
_UNITS = {"CELSius": "CELS", "FAHRenheit": "FAHR", "KELVin": "KELV"}
_JUNCTIONS = {"SIMulated": "SIM", "INTernal": "INT", "EXTernal": "EXT"}
_TEMPERATURE = "[SENSe#]:TEMPerature"


class KeithleyDaq6510(Scanner):
    """It scans in the order of its list, and starts with somebody else's list and readings."""

    identity_layout = "KEITHLEY INSTRUMENTS,MODEL DAQ6510,{serial},1.7.12b"
    serial_number = "04500001"
    error_layout = '{code},"{text};0;0 0"'

    def __init__(self, sensors: Sensors) -> None:
        self.language, self.terminals = "SCPI", "REAR"
        super().__init__(sensors)
        self.reset()
        for each in _CHANNELS[:10]:
            self.inputs[each] = Input("TEMP", "J", "FAHR", "SIM", power_line_cycles=5, gain=0.5)
        self.scan_list, self.count = [105, 103, 101, 102], 10.0
        self.memory = [(each, 36.5) for each in self.scan_list]

    def reset(self) -> None:
        self.inputs = {each: Input("NONE", "K", "CELS", "SIM", 23.0, True) for each in _CHANNELS}
        self.scan_list, self.count, self.transducer = [], 1.0, "TC"
        self.memory = []
        self.abort_sweeps()

    def set_mains(self, *, present: bool) -> None:
        self.reset()

    def is_measurement(self, message: bytes) -> bool:
        return b"DATA?" in message.upper()

    def commands(self) -> Table:
        setting = self.of_channels
        return {
            "*LANG": reading(lambda: self.language),
            "*WAI": action(self.await_sweeps),
            "ABORt": action(self.abort_sweeps),
            "INITiate[:IMMediate]": action(self._initiate),
            "ROUTe:TERMinals": reading(lambda: self.terminals),
            "ROUTe:SCAN[:CREate]": Command(self._create_scan, reading(self._scan_text).query),
            "ROUTe:SCAN:COUNt:SCAN": number(self, "count", (0, 1e8), "{:.0f}"),
            "TRACe:CLEar": Command(lambda request: self.memory.clear()),
            "TRACe:ACTual": Command(query=lambda request: str(len(self.memory))),
            "TRACe:DATA": Command(query=self._data),
            "[SENSe#]:FUNCtion[:ON]": Command(self._set_function),
            f"{_TEMPERATURE}:TRANsducer": setting(
                lambda i: choice(self, "transducer", {"TCouple": "TC"})
            ),
            f"{_TEMPERATURE}:UNIT": setting(lambda i: choice(i, "unit", _UNITS)),
            f"{_TEMPERATURE}:ODETector": setting(lambda i: switch(i, "detects_open")),
            f"{_TEMPERATURE}:TCouple:TYPE": setting(
                lambda i: choice(i, "thermocouple", THERMOCOUPLES)
            ),
            f"{_TEMPERATURE}:TCouple:RJUNction:RSELect": setting(
                lambda i: choice(i, "junction", _JUNCTIONS)
            ),
        }

    def _set_function(self, request: Request) -> None:
        numbers, rest = self.split_channels(request)
        if (quoted := rest.only())[:1] not in "\"'" or quoted[:1] != quoted[-1:]:
            raise ScpiError(Code.DATA_TYPE_ERROR)
        for notation, function in _FUNCTIONS.items():
            if header_pattern(notation).fullmatch(f":{quoted[1:-1]}"):
                for each in numbers:
                    self.inputs[each].function = function
                return
        raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE)

    def _create_scan(self, request: Request) -> None:
        self.scan_list = self.split_channels(request)[0]

    def _scan_text(self) -> str:
        return f"(@{','.join(map(str, self.scan_list))})"

    def _initiate(self) -> None:
        if not self.scan_list:
            raise ScpiError(Code.SETTINGS_CONFLICT)
        self.begin_sweeps(self.count)

    def _data(self, request: Request) -> str:
        if len(request.arguments) < 2:
            raise ScpiError(Code.MISSING_PARAMETER)
        first, last = (round(parse_number(each)) for each in request.arguments[:2])
        if not 1 <= first <= last <= len(self.memory):
            raise ScpiError(Code.DATA_OUT_OF_RANGE)
        elements = request.arguments[3:] or ("READ",)
        is_known = set(elements) <= {*forms("READing"), *forms("CHANnel")}
        if request.arguments[2:3] not in ((), ('"DEFBUFFER1"',)) or not is_known:
            raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE)
        return ",".join(
            f"{value:.6E}" if element in forms("READing") else str(channel)
            for channel, value in self.memory[first - 1 : last]
            for element in elements
        )
