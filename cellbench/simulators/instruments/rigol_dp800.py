"""Rigol DP800, a one-quadrant supply with up to three channels."""

from dataclasses import dataclass

from cellbench.simulators.instruments.instrument import Rig
from cellbench.simulators.instruments.scpi import ScpiInstrument
from cellbench.simulators.instruments.scpi_syntax import Code, ScpiError
from cellbench.simulators.instruments.scpi_table import (
    OFF_ON,
    Command,
    Request,
    Table,
    action,
    number,
    reading,
    switch,
)

# The highest settable voltage and current of each channel.
_CHANNELS: dict[str, tuple[tuple[float, float], ...]] = {
    "DP832": ((32.0, 3.2), (32.0, 3.2), (5.3, 3.2)),
    "DP821": ((60.0, 1.0), (8.0, 10.0)),
    "DP811": ((20.0, 10.0),),
}
_DP811_HIGH_RANGE = ((40.0, 5.0),)
_PROTECTION_HEADROOM = 1.1
_LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"
_REPLY = "{:.3f}"


@dataclass
class Protection:
    highest: float
    unit: str
    level: float = 0.0
    enabled: bool = False
    tripped: bool = False

    def trips_at(self, value: float) -> bool:
        trips = self.enabled and value > self.level
        self.tripped |= trips
        return trips

    def clear(self) -> None:
        self.tripped = False


class Channel:
    def __init__(self, highest_v: float, highest_a: float) -> None:
        self.highest_v, self.highest_a = highest_v, highest_a
        self.ovp = Protection(highest_v * _PROTECTION_HEADROOM, "V")
        self.ocp = Protection(highest_a * _PROTECTION_HEADROOM, "A")
        self.reset()

    def reset(self) -> None:
        self.on = self.senses_remotely = False
        self.level_v, self.level_a = 0.0, self.highest_a
        for protection in (self.ovp, self.ocp):
            protection.level = protection.highest
            protection.enabled = protection.tripped = False

    def protect(self, voltage_v: float, current_a: float) -> None:
        if self.on and self.ovp.trips_at(voltage_v) | self.ocp.trips_at(current_a):
            self.on = False

    def stay_off_while_tripped(self) -> None:
        self.on = self.on and not (self.ovp.tripped or self.ocp.tripped)

    def clear_ovp_and_resume(self) -> None:
        if self.ovp.tripped:
            self.ovp.clear()
            self.on = not self.ocp.tripped


class RigolDp800(ScpiInstrument):
    serial_number = "DP8G223300053"
    level_headers = (f"[SOURce#]:CURRent{_LEVEL}",)

    def __init__(self, rig: Rig) -> None:
        self.model = rig.model_from(_CHANNELS, "DP832")
        self.identity_layout = f"RIGOL TECHNOLOGIES,{self.model},{{serial}},00.01.16"
        ratings = _CHANNELS[self.model]
        if self.model == "DP811" and rig.full_v > ratings[0][0]:
            ratings = _DP811_HIGH_RANGE
        self.channels = {n: Channel(*rating) for n, rating in enumerate(ratings, 1)}
        # Wired to a channel that the model lacks, the battery never sees any power.
        self.wired = self.channels.get(rig.channel, Channel(0, 0))
        self.remote = False
        # As another user may have left it: another channel selected, and tight protections.
        self.selected: float = rig.channel % len(ratings) + 1
        self.wired.ovp.level, self.wired.ocp.level = 3.3, 0.1
        self.wired.ovp.enabled = self.wired.ocp.enabled = True
        super().__init__()

    def reset(self) -> None:
        self.selected = 1
        for channel in self.channels.values():
            channel.reset()

    def dial(self, current_a: float) -> None:
        self.wired.reset()
        self.wired.level_v, self.wired.level_a = self.wired.highest_v, abs(current_a)

    def press_output_key(self, *, on: bool) -> None:
        self.on = self.wired.on = on

    def commands(self) -> Table:
        tables = {n: self._channel_commands(channel) for n, channel in self.channels.items()}
        return {
            "SYSTem:REMote": action(lambda: setattr(self, "remote", True)),
            "SYSTem:LOCal": action(lambda: setattr(self, "remote", False)),
            "INSTrument:NSELect": number(self, "selected", (1, len(tables)), "{:.0f}"),
        } | {
            header: self._by_channel(header, {n: table[header] for n, table in tables.items()})
            for header in tables[1]
        }

    def _channel_commands(self, channel: Channel) -> Table:
        def measurement(layout: str) -> Command:
            return reading(lambda: layout.format(*self._measure(channel)))

        regulation = reading(lambda: self._regulation(channel))
        table = {
            f"[SOURce#]:VOLTage{_LEVEL}": number(
                channel, "level_v", (0, channel.highest_v), _REPLY, "V", clamps=True
            ),
            f"[SOURce#]:CURRent{_LEVEL}": number(
                channel, "level_a", (0, channel.highest_a), _REPLY, "A", clamps=True
            ),
            "[SOURce#]:VOLTage:PROTection:CLEar": action(channel.clear_ovp_and_resume),
            "OUTPut[:STATe]": switch(channel, "on", OFF_ON).then(channel.stay_off_while_tripped),
            "OUTPut:MODE": regulation,
            "OUTPut:CVCC": regulation,
            "MEASure[:VOLTage][:DC]": measurement("{0:.4f}"),
            "MEASure:CURRent[:DC]": measurement("{1:.4f}"),
            "MEASure:POWEr[:DC]": measurement("{2:.3f}"),
            "MEASure:ALL[:DC]": measurement("{0:.4f},{1:.4f},{2:.3f}"),
            **_protection_commands("OUTPut:OVP", channel.ovp),
            **_protection_commands("OUTPut:OCP", channel.ocp),
        }
        if self.model == "DP811":
            table["OUTPut:SENSe"] = switch(channel, "senses_remotely", OFF_ON)
        return table

    def _by_channel(self, header: str, commands: dict[int, Command]) -> Command:
        """Route by `SOURn` or by a first argument `CHn`, and else to the selected channel."""
        by_name = {} if "#" in header else {f"CH{n}": command for n, command in commands.items()}

        def route(request: Request) -> tuple[Command, Request]:
            if request.arguments and request.arguments[0] in by_name:
                return by_name[request.arguments[0]], Request(request.arguments[1:])
            channel = round(self.selected) if request.suffix is None else request.suffix
            if channel not in commands:
                raise ScpiError(Code.HEADER_SUFFIX_OUT_OF_RANGE)
            return commands[channel], request

        def write(request: Request) -> None:
            command, rest = route(request)
            command.write(rest)

        def query(request: Request) -> str:
            command, rest = route(request)
            return command.query(rest)

        return Command(write, query)

    def write(self, command: Command, request: Request) -> None:
        super().write(command, request)
        self.on, self.senses_remotely = self.wired.on, self.wired.senses_remotely
        for channel in self.channels.values():
            if channel is not self.wired:
                channel.protect(channel.level_v, 0.0)

    def _measure(self, channel: Channel) -> tuple[float, float, float]:
        if not channel.on:  # no source says that it can see a battery while off
            return 0.0, 0.0, 0.0
        if channel is not self.wired:
            return channel.level_v, 0.0, 0.0
        voltage_v = self.wiring.voltage_v(self)
        return voltage_v, self.current_a, voltage_v * self.current_a

    def _regulation(self, channel: Channel) -> str:
        if not channel.on:
            return "UR"
        return self.regulation if channel is self.wired else "CV"

    def regulate(self, emf_v: float, resistance_ohm: float) -> float:
        wanted_a = (self.wired.level_v - emf_v) / resistance_ohm
        self.regulation = "UR" if wanted_a < 0 else "CV" if wanted_a < self.wired.level_a else "CC"
        return min(max(0.0, wanted_a), self.wired.level_a)

    def protect(self, voltage_v: float) -> None:
        self.wired.protect(voltage_v, self.current_a)
        self.on = self.wired.on


def _protection_commands(branch: str, protection: Protection) -> Table:
    span = (0, protection.highest)
    return {
        f"{branch}[:STATe]": switch(protection, "enabled", OFF_ON),
        f"{branch}:VALue": number(protection, "level", span, _REPLY, protection.unit, clamps=True),
        f"{branch}:QUES": reading(lambda: "YES" if protection.tripped else "NO"),
        f"{branch}:CLEAR": action(protection.clear),
    }
