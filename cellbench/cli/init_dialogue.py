"""The steps of `cellbench init`. In a terminal it asks; elsewhere, what is missing is an error."""

import os
import shlex
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from cellbench.bench import draft
from cellbench.cli.output import check_output, writing
from cellbench.codes import Code
from cellbench.drivers.identify import Identified, identify
from cellbench.drivers.locks import holding_device, resource_key
from cellbench.drivers.port import VisaPort
from cellbench.drivers.settings import InstrumentSettings
from cellbench.drivers.visa.attached import (
    Attached,
    attached_devices,
    read_serial_number,
    usb_resource,
)
from cellbench.errors import CellbenchError, DeviceError, InputError
from cellbench.filekinds import Content
from cellbench.models.chemistries import CHEMISTRIES, Chemistry, chemistry_named
from cellbench.realtime import run_in_real_time
from cellbench.textfile import replacing
from cellbench.wording import printable, sentence

_T = TypeVar("_T")

_LAYOUT = "Use one bidirectional source, or a load and a supply."


def identify_free(resource: str) -> Identified:
    """An instrument that a run holds is sent nothing, and its port is not opened."""
    try:
        with holding_device(resource, f"the instrument at {resource}", wait_s=0):
            return run_in_real_time(identify(resource, lambda _, address: VisaPort(address)))
    except DeviceError as error:
        if error.code is Code.IN_USE:
            error.remedy = "It was not disturbed. Try again when that test has ended."
        raise


class Dialogue:
    def __init__(self, is_terminal: bool) -> None:
        self._is_terminal = is_terminal
        self._instruments: dict[str, Identified] = {}

    def run(
        self,
        output: Path,
        addresses: dict[str, str],
        capacity: str | None,
        chemistry_name: str | None,
        series: int | None,
    ) -> None:
        """Whatever can be refused without an instrument is refused first."""
        check_output(output, [], Content.YAML)
        resources = {role: _resource(address) for role, address in addresses.items()}
        if "source" in resources and len(resources) > 1:
            raise InputError("--source cannot be combined with --load or --supply", _LAYOUT)
        if len(set(map(resource_key, resources.values()))) < len(resources):
            raise InputError("--load and --supply have the same address", _LAYOUT)
        capacity_ah = None if capacity is None else draft.parse_capacity(capacity)
        chemistry = None if chemistry_name is None else chemistry_named(chemistry_name)
        needs = {"--load, --supply or --source": resources, "--capacity": capacity_ah}
        missing = [flag for flag, each in (needs | {"--chemistry": chemistry}).items() if not each]
        if missing and not self._is_terminal:
            cause = f"there is no terminal to ask in, and this is missing: {'; '.join(missing)}"
            raise InputError(cause, "See 'cellbench init --help'.")
        may_replace = self._may_replace(output)

        for role, resource in resources.items():
            self._add(resource, role)
        if not resources:
            self._choose_instruments()
        voltage_v = draft.battery_voltage(list(self._instruments.values()))
        if voltage_v:
            print(f"The battery reads {voltage_v:.3f} V.")
        chemistry = chemistry or self._chemistry(series, voltage_v)
        capacity_ah = capacity_ah or self._ask(
            "Capacity, as 2.5Ah or 2500mAh", draft.parse_capacity
        )
        series = series or self._series(chemistry, voltage_v, asks_anyway=bool(missing))
        try:
            draft.check_voltage(chemistry, series, voltage_v)
        except InputError as error:
            error.remedy += " Give a pack's count as --series."
            raise
        battery = draft.Battery(chemistry, capacity_ah, series)
        warnings: list[str] = []
        instruments = [self._on_channel(each, battery, warnings) for each in self._in_order()]
        drafted = draft.draft(output.stem, battery, instruments)

        _write(output, drafted.text, may_replace)
        for warning in (*warnings, *drafted.warnings):
            print(f"Check: {warning}")
        name = _shell_word(str(output))
        print(f"Wrote {output}. Nothing was switched. Go through its CHECK and DECIDE lines, then:")
        print(f"  cellbench probe --bench {name}\n  cellbench run self-test --bench {name}")

    def _in_order(self) -> list[Identified]:
        return [self._instruments[role] for role in sorted(self._instruments)]

    def _ask(self, question: str, parse: Callable[[str], _T], default: str = "") -> _T:
        while True:
            try:
                return parse(_answer(f"{question} [{default}]" if default else question) or default)
            except _NoAnswerError:
                raise
            except CellbenchError as error:
                print(printable(sentence(str(error))))

    def _may_replace(self, output: Path) -> bool:
        if not os.path.lexists(output):
            return False
        if self._is_terminal and _answer(f"{output} exists. Replace it? [y/N]").lower() in (
            "y",
            "yes",
        ):
            return True
        raise _exists(output)

    def _add(self, resource: str, wanted_role: str | None = None) -> Identified:
        if any(
            resource_key(e.settings.resource) == resource_key(resource) for e in self._in_order()
        ):
            raise InputError("that instrument is on the bench already", "Choose another.")
        if self._is_terminal:
            print(f"Asking {printable(resource)} for its identity...")
        found = identify_free(resource)
        role, said = found.role, f"{found.identity[:100]!r} at {resource} is a {found.role}"
        if wanted_role not in (None, role):
            cause, remedy = f"{said}, not a {wanted_role}", f"Give its address as --{role}."
            raise InputError(cause, remedy, code=Code.WRONG_INSTRUMENT)
        if others := [each for each in self._instruments if role in (each, "source")]:
            raise InputError(f"{said}, and the bench has a {others[0]} already", _LAYOUT)
        self._instruments[role] = found
        print(f"{role:8}{printable(found.identity[:100])}: driver {found.settings.driver}")
        return found

    def _choose_instruments(self) -> None:
        devices = attached_devices()
        print(
            "This computer lists these devices:"
            if devices
            else "No USB or serial device is listed."
        )
        for number, (resource, description, _) in enumerate(devices, 1):
            print(
                printable(
                    f"  {number}  {resource}  ({description})"
                    if resource
                    else f"  {number}  {description}"
                )
            )
        print(
            f"Give {'a number, or ' * bool(devices)}an address such as "
            "TCPIP::192.0.2.7::5025::SOCKET. Only that one is opened."
        )
        self._ask("The load, supply or source", partial(self._add_answer, devices))
        if "source" not in self._instruments:
            other = "supply" if "load" in self._instruments else "load"
            question = f"The {other}, or Enter for none"
            self._ask(question, lambda answer: answer and self._add_answer(devices, answer))

    def _add_answer(self, devices: list[Attached], answer: str) -> Identified:
        if not answer.isdecimal():
            return self._add(_resource(answer))
        if not 1 <= int(answer[:9]) <= len(devices):
            raise InputError(f"there is no device {answer[:9]} in the list")
        resource, _, usb_ids = devices[int(answer[:9]) - 1]
        if usb_ids and not resource:
            number = read_serial_number(usb_ids) or _answer("Its serial number, as on its label")
            resource = usb_resource(usb_ids, number)
        return self._add(_resource(resource))

    def _chemistry(self, series: int | None, voltage_v: float | None) -> Chemistry:
        def parse(answer: str) -> Chemistry:
            chemistry = chemistry_named(answer)
            if series or (voltage_v and not draft.series_that_fit(chemistry, voltage_v)):
                draft.check_voltage(chemistry, series or 1, voltage_v)
            return chemistry

        return self._ask(f"Chemistry ({', '.join(CHEMISTRIES)})", parse)

    def _series(self, chemistry: Chemistry, voltage_v: float | None, asks_anyway: bool) -> int:
        counts = draft.series_that_fit(chemistry, voltage_v) if voltage_v else [1]
        if not (self._is_terminal and counts) or (1 in counts and not asks_anyway):
            return 1

        def parse(answer: str) -> int:
            if not (answer.isdecimal() and 1 <= int(answer[:9]) <= draft.MAX_SERIES):
                raise InputError(f"give a whole number from 1 to {draft.MAX_SERIES}")
            draft.check_voltage(chemistry, int(answer), voltage_v)
            return int(answer)

        return self._ask("Cells in series", parse, "1" if 1 in counts else "")

    def _on_channel(
        self, instrument: Identified, battery: draft.Battery, warnings: list[str]
    ) -> Identified:
        suitable, role = draft.channels_that_suit(instrument, battery), instrument.role
        channel = suitable[0]

        def parse(answer: str) -> int:
            if answer not in map(str, suitable):
                choices = " or ".join(map(str, suitable))
                raise InputError(f"give {choices}", "No other channel suits this battery.")
            return int(answer)

        if len(suitable) > 1 and self._is_terminal:
            for number in suitable:
                print(f"  {number}  {draft.describe_rating(instrument.ratings[number - 1])}")
            channel = self._ask(
                f"The {role}'s channel that is wired to the battery", parse, str(channel)
            )
        elif len(instrument.ratings) > 1:
            warnings.append(
                f"The {role} has {len(instrument.ratings)} channels. The file says {channel}, the "
                "first that suits the battery: is that the one that is wired to it?"
            )
        settings = instrument.settings.model_copy(update={"channel": channel})
        return instrument._replace(settings=settings)


class _NoAnswerError(InputError):
    """The terminal's input has ended."""


def _answer(question: str) -> str:
    try:
        return input(f"{question}: ").strip()
    except EOFError:
        print()
        raise _NoAnswerError("the input ended", "Nothing was written.") from None
    except KeyboardInterrupt:
        print("\nStopped. Nothing was written.")
        raise


def _resource(address: str) -> str:
    try:
        resource = InstrumentSettings(driver="", resource=address.strip("\"' ")).resource
    except ValidationError as error:
        remedy = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"{address[:100]!r} is not an address", remedy) from None
    if not resource:
        raise InputError("no address was given", "Give a VISA resource or a serial port.")
    return resource


def _exists(output: Path) -> InputError:
    return InputError(
        "this file exists, and was kept", "Give -o another name, or delete it.", output
    )


def _write(output: Path, text: str, may_replace: bool) -> None:
    with writing(output), replacing(output) as file:
        file.write_text(text, encoding="utf-8")
        if not may_replace and os.path.lexists(output):  # it was made while we were asking
            raise _exists(output)


def _shell_word(text: str) -> str:
    return subprocess.list2cmdline([text]) if sys.platform == "win32" else shlex.quote(text)
