"""Keysight E36300, a one-quadrant supply whose three channels are named in channel lists."""

from cellbench.simulators.instruments.instrument import Rating, Rig
from cellbench.simulators.instruments.scpi_syntax import Code, ScpiError, parse_channels
from cellbench.simulators.instruments.scpi_table import (
    LEVEL,
    Command,
    Request,
    Table,
    action,
    choice,
    number,
    reading,
    switch,
)
from cellbench.simulators.instruments.supply import Channel, Supply

_CHANNELS = {
    "E36312A": (Rating(6, 5), Rating(25, 1), Rating(25, 1)),
    "E36313A": (Rating(6, 10), Rating(25, 2), Rating(25, 2)),
}
_SETTABLE = 1.03
_REPLY = "{:+z.8E}"


class _Channel(Channel):
    """Its OVP is always armed, and its OCP trips on reaching the current limit."""

    def reset(self) -> None:
        super().reset()
        self.ovp.enabled = True
        self.resumes = False
        self.sense = "INT"

    def protect(self, voltage_v: float, current_a: float) -> None:
        self.ocp.level = self.level_a - 1e-9
        super().protect(voltage_v, current_a)

    def switched(self) -> None:
        self.resumes = self.on
        self.stay_off_while_tripped()

    def clear_and_resume(self) -> None:
        if self.ovp.tripped or self.ocp.tripped:
            self.ovp.clear()
            self.ocp.clear()
            self.on = self.resumes


class KeysightE36300(Supply):
    serial_number = "MY59001234"
    error_layout = '{code:+d},"{text}"'

    def __init__(self, rig: Rig) -> None:
        wired = 0 if rig.channel == 1 else 1
        model = rig.rated_model({name: ratings[wired] for name, ratings in _CHANNELS.items()})
        self.identity_layout = f"Keysight Technologies,{model},{{serial}},2.1.0-1.0.4-1.12"
        channels = [
            _Channel(round(_SETTABLE * rating.voltage_v, 3), round(_SETTABLE * rating.current_a, 3))
            for rating in _CHANNELS[model]
        ]
        super().__init__(rig, channels)

    def channel_commands(self, channel: Channel) -> Table:
        assert isinstance(channel, _Channel)

        def level(owner: object, name: str, highest: float, unit: str) -> Command:
            return number(owner, name, (0, highest), _REPLY, unit)

        ovp, ocp = channel.ovp, channel.ocp
        return {
            f"[SOURce]:VOLTage{LEVEL}": level(channel, "level_v", channel.highest_v, "V"),
            f"[SOURce]:CURRent{LEVEL}": level(channel, "level_a", channel.highest_a, "A"),
            "[SOURce]:VOLTage:PROTection[:LEVel]": level(ovp, "level", ovp.highest, "V"),
            "[SOURce]:VOLTage:PROTection:TRIPped": reading(lambda: int(ovp.tripped)),
            "[SOURce]:CURRent:PROTection:STATe": switch(ocp, "enabled"),
            "[SOURce]:CURRent:PROTection:TRIPped": reading(lambda: int(ocp.tripped)),
            "[SOURce]:VOLTage:SENSe[:SOURce]": choice(
                channel, "sense", {"INTernal": "INT", "EXTernal": "EXT"}
            ).then(lambda: setattr(channel, "senses_remotely", channel.sense == "EXT")),
            "OUTPut[:STATe]": switch(channel, "on").then(channel.switched),
            "OUTPut:PROTection:CLEar": action(channel.clear_and_resume),
            "MEASure[:SCALar]:VOLTage[:DC]": self.measurement(channel, "{0:+z.5E}"),
            "MEASure[:SCALar]:CURRent[:DC]": self.measurement(channel, "{1:+z.5E}"),
        }

    def addressed(self, header: str, request: Request) -> tuple[int | None, Request]:
        if not (request.arguments and request.arguments[-1].startswith("(")):
            return None, request
        channel, *others = parse_channels(request.arguments[-1], self.channels)
        if others:
            raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE)
        return channel, Request(request.arguments[:-1])
