"""A temperature chamber around the battery."""

import math
from typing import Any

from cellbench.errors import suggest
from cellbench.simulators.battery import Battery
from cellbench.simulators.instruments.chamber_controller import ChamberController
from cellbench.simulators.instruments.espec import Espec
from cellbench.simulators.instruments.watlow_f4t import WatlowF4t
from cellbench.simulators.settings import ChamberSpec, SettingError, SimulatedChamberSettings

_LAG_S = 60.0
_LONGEST_STEP_S = 1.0


def _controller(
    spec: ChamberSpec, settings: SimulatedChamberSettings, air_c: float
) -> ChamberController:
    if spec.driver == "watlow-f4t":
        return WatlowF4t(spec, settings, air_c)
    if spec.driver == "espec":
        return Espec(settings, air_c)
    if spec.driver != "manual":
        remedy = suggest(spec.driver, ["espec", "watlow-f4t"])
        raise SettingError(("chamber", "driver"), f"'{spec.driver}' has no simulator", remedy)
    dial = ChamberController()
    dial.air_c = dial.setpoint_c = air_c
    return dial


class Chamber:
    """Its coils move to the setpoint at a limited rate, and the air lags behind them."""

    def __init__(
        self, spec: ChamberSpec, settings: SimulatedChamberSettings, battery: Battery
    ) -> None:
        self.is_stuck = False
        self.controller = _controller(spec, settings, battery.ambient_c)
        self.is_manual = spec.driver == "manual"
        self._room_c = self._coils_c = battery.ambient_c
        self._rate_c_per_min = settings.rate_c_per_min
        self._battery = battery
        self._time_s = 0.0

    def set_by_hand(self, temperature_c: float) -> None:
        if self.is_manual:
            self.controller.setpoint_c = temperature_c

    def advance(self, until_s: float) -> None:
        seconds, self._time_s = until_s - self._time_s, until_s
        controller = self.controller
        if (target_c := controller.target_c(seconds)) is None:
            target_c = self._room_c
        if self.is_stuck or target_c == self._coils_c == controller.air_c:
            return
        rate_c_per_min = min(self._rate_c_per_min, controller.most_c_per_min)
        while (step_s := min(seconds, _LONGEST_STEP_S)) > 0:
            seconds -= step_s
            most_c = rate_c_per_min * step_s / 60
            self._coils_c += min(max(target_c - self._coils_c, -most_c), most_c)
            controller.air_c -= (self._coils_c - controller.air_c) * math.expm1(-step_s / _LAG_S)
        self._battery.ambient_c = controller.air_c

    def state(self) -> dict[str, Any]:
        controller = self.controller
        temperatures_c = [controller.setpoint_c, self._coils_c, controller.air_c]
        return {"temperatures_c": temperatures_c} | controller.settings_state()

    def restore(self, state: dict[str, Any]) -> None:
        """Raise KeyError, TypeError or ValueError if it is not a chamber's."""
        controller, values_c = self.controller, [float(each) for each in state["temperatures_c"]]
        if not all(map(math.isfinite, values_c)):
            raise ValueError("not a temperature")
        controller.setpoint_c, self._coils_c, controller.air_c = values_c
        controller.restore(state, self._coils_c)
        self._battery.ambient_c = controller.air_c
