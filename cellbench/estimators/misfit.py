"""What `blocks/model_check.py` has found, in words."""

from enum import IntEnum
from typing import NamedTuple

from cellbench.models import CellModel
from cellbench.models.chemistries import CHEMISTRIES

_OTHER_RESISTANCE = 1.5  # a factor on the model's, past which it speaks for another size
_PLATEAU_V = 0.25


class Verdict(IntEnum):
    FITS = 0
    TOO_HIGH = 1
    TOO_LOW = 2
    SLOWER = 3  # the voltage moves less than the charge would move the model's
    FASTER = 4


class Misfit(NamedTuple):
    """As it was when the verdict fell. `voltage_v` is the mean cell's."""

    verdict: Verdict
    time_s: float
    voltage_v: float
    resistance_scale: float

    def text(self, model: CellModel, series: int = 1, is_counted: bool = False) -> str:
        """The series count `is_counted` where each cell's voltage is measured."""
        explain = self._rate if self.verdict in (Verdict.SLOWER, Verdict.FASTER) else self._range
        seen, causes = explain(model, series, is_counted)
        return (
            f"the model does not fit this battery: {seen}. Likely cause: {', or '.join(causes)}. "
            "Do not trust the SoC."
        )

    def _range(self, model: CellModel, series: int, is_counted: bool) -> tuple[str, list[str]]:
        side, end, end_v, way = "above", "full", model.full_v, 1
        if self.verdict is Verdict.TOO_LOW:
            side, end, end_v, way = "below", "empty", model.empty_v, -1
        seen = f"a cell is at {self.voltage_v:.2f} V, far {side} the model's {end_v:g} V when {end}"
        pack_v = self.voltage_v * series
        counts = [
            f"another series count (the voltage suits {count}, not {series})"
            for count in (round(pack_v / model.circuit(0.8, None, 0.0).ocv_v), series + way)
            if count > 0
            and count != series
            and model.empty_v < pack_v / count < 1.02 * model.full_v
        ][: not is_counted]
        if any(each.empty_v < self.voltage_v < 1.02 * each.full_v for each in CHEMISTRIES.values()):
            return seen, ["another chemistry", *counts]
        return seen, [*(counts or ["a wrong scale of the voltage"]), "another chemistry"]

    def _rate(self, model: CellModel, series: int, is_counted: bool) -> tuple[str, list[str]]:
        is_slower, scale, lfp = (
            self.verdict is Verdict.SLOWER,
            self.resistance_scale,
            CHEMISTRIES["lfp"],
        )
        seen = (
            f"the voltage moves much {'less' if is_slower else 'more'} than the charge would move "
            f"that of a {model.capacity_ah:.4g} Ah cell"
        )
        size = f"a {'larger' if is_slower else 'smaller'} capacity"
        is_flat = abs(self.voltage_v - lfp.nominal_v) < _PLATEAU_V < model.full_v - lfp.full_v
        others = ["another chemistry" + " such as LFP" * (is_flat and is_slower)]
        others += ["another series count"] * (series > 1 and not is_counted)
        if (1 / scale if is_slower else scale) > _OTHER_RESISTANCE:
            size += f" (its resistance suits about {model.capacity_ah / scale:.2g} Ah)"
        elif is_flat or scale != 1:  # a resistance that was measured speaks against the size
            return seen, [*others, size]
        return seen, [size, *others, "a wrong scale of the current"]
