"""Rigol DP800, a one-quadrant supply with up to three channels."""

from cellbench.simulators.instruments.instrument import Rig
from cellbench.simulators.instruments.scpi_table import (
    LEVEL,
    OFF_ON,
    Request,
    Table,
    action,
    choice,
    number,
    reading,
    switch,
)
from cellbench.simulators.instruments.supply import Channel, Supply, Threshold

# The highest settable voltage and current of each channel.
_CHANNELS: dict[str, tuple[tuple[float, float], ...]] = {
    "DP832": ((32.0, 3.2), (32.0, 3.2), (5.3, 3.2)),
    "DP831": ((8.4, 5.3), (32.0, 2.1)),  # and a negative channel
    "DP821": ((60.0, 1.0), (8.0, 10.0)),
    "DP811": ((20.0, 10.0),),
}
_DP811_RANGES = {"20V/10A": (20.0, 10.0), "40V/5A": (40.0, 5.0)}
_REPLY = "{:.3f}"


class RigolDp800(Supply):
    serial_number = "DP8G223300053"

    def __init__(self, rig: Rig) -> None:
        self.model = rig.model_from(_CHANNELS, "DP832")
        self.identity_layout = f"RIGOL TECHNOLOGIES,{self.model},{{serial}},00.01.16"
        super().__init__(rig, [Channel(*rating) for rating in _CHANNELS[self.model]])
        self._right_range = "20V/10A" if rig.full_v <= 20 else "40V/5A"
        (self.range,) = _DP811_RANGES.keys() - {self._right_range}  # left in the other one
        self._follow_range()
        self.wired.ocp.level, self.wired.ocp.enabled = 0.1, True  # as another user left it

    def leave_special_functions(self) -> None:
        self.range = self._right_range
        self._follow_range()

    def _follow_range(self) -> None:
        if self.model == "DP811":
            self.channels[1].set_range(*_DP811_RANGES[self.range])

    def channel_commands(self, channel: Channel) -> Table:
        def clear_ovp_and_resume() -> None:
            if channel.ovp.tripped:
                channel.ovp.clear()
                channel.on = not channel.ocp.tripped

        regulation = reading(lambda: self.regulation_of(channel))
        table = {
            f"[SOURce#]:VOLTage{LEVEL}": number(
                channel, "level_v", lambda: (0, channel.highest_v), _REPLY, "V", clamps=True
            ),
            f"[SOURce#]:CURRent{LEVEL}": number(
                channel, "level_a", lambda: (0, channel.highest_a), _REPLY, "A", clamps=True
            ),
            "[SOURce#]:VOLTage:PROTection:CLEar": action(clear_ovp_and_resume),
            "OUTPut[:STATe]": switch(channel, "on", OFF_ON).then(channel.stay_off_while_tripped),
            "OUTPut:MODE": regulation,
            "OUTPut:CVCC": regulation,
            "MEASure[:VOLTage][:DC]": self.measurement(channel, "{0:.4f}"),
            "MEASure:CURRent[:DC]": self.measurement(channel, "{1:.4f}"),
            "MEASure:POWEr[:DC]": self.measurement(channel, "{2:.3f}"),
            "MEASure:ALL[:DC]": self.measurement(channel, "{0:.4f},{1:.4f},{2:.3f}"),
            **_threshold_commands("OVP", "VOLTage", channel.ovp),
            **_threshold_commands("OCP", "CURRent", channel.ocp),
        }
        if self.model == "DP811":
            ranges = choice(self, "range", {"P20V": "20V/10A", "P40V": "40V/5A"})
            table["OUTPut:RANGe"] = ranges.then(self._follow_range)
        if self.model == "DP811" or (self.model == "DP821" and channel is self.channels[2]):
            table["OUTPut:SENSe"] = switch(channel, "senses_remotely", OFF_ON)
        else:
            table["OUTPut:SENSe"] = reading(lambda: "NONE")
        return table

    def addressed(self, header: str, request: Request) -> tuple[int | None, Request]:
        """A header without a number of its own takes `CHn` as its first argument."""
        if "#" not in header:
            for n in self.channels:
                if request.arguments[:1] == (f"CH{n}",):
                    return n, Request(request.arguments[1:])
        return None, request


def _threshold_commands(name: str, node: str, threshold: Threshold) -> Table:
    state = switch(threshold, "enabled", OFF_ON)
    level = number(
        threshold, "level", lambda: (0, threshold.highest), _REPLY, threshold.unit, clamps=True
    )
    tripped = reading(lambda: "YES" if threshold.tripped else "NO")
    return {
        f"OUTPut:{name}[:STATe]": state,
        f"OUTPut:{name}:VALue": level,
        f"OUTPut:{name}:QUES": tripped,
        f"OUTPut:{name}:CLEAR": action(threshold.clear),
        f"[SOURce#]:{node}:PROTection:STATe": state,
        f"[SOURce#]:{node}:PROTection[:LEVel]": level,
        f"[SOURce#]:{node}:PROTection:TRIPped": tripped,
    }
