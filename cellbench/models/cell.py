"""The Thevenin model of one cell: an OCV curve, a series resistance and RC pairs."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

FORMAT = "cellbench-model"
FORMAT_VERSION = 1

Table = tuple[float, ...]


class Circuit(NamedTuple):
    """The circuit's values at one operating point. Each pair is (r_ohm, tau_s)."""

    ocv_v: float
    r0_ohm: float
    pairs: tuple[tuple[float, float], ...]


class Pair(NamedTuple):
    tau_s: float
    r_ohm: Table


@dataclass(frozen=True)
class CellModel:
    """Tables are linear between their points, of which each has at least two.

    Past its ends the OCV curve keeps its slope, so that any cut-off is reached, and a resistance
    keeps its value. `ocv_soc`, `ocv_v` and `resistance_soc` rise strictly.
    """

    name: str
    capacity_ah: float
    full_v: float
    empty_v: float
    ocv_soc: Table
    ocv_v: Table
    resistance_soc: Table
    r0_ohm: Table
    pairs: tuple[Pair, ...]
    coulombic_efficiency: float = 1.0
    source: str = ""

    def circuit(self, soc: float, temperature_c: float | None, current_a: float) -> Circuit:
        """Return the circuit at an operating point. Of the three, these tables use only SoC."""
        ocv_v = _along(self.ocv_soc, self.ocv_v, soc)
        i, share = _locate(self.resistance_soc, soc)
        share = min(max(share, 0.0), 1.0)
        r0 = self.r0_ohm
        pairs = [(r[i] + share * (r[i + 1] - r[i]), tau_s) for tau_s, r in self.pairs]
        return Circuit(ocv_v, r0[i] + share * (r0[i + 1] - r0[i]), tuple(pairs))

    def soc_at(self, rested_voltage_v: float) -> float:
        """Invert the OCV curve. The result can lie beyond 0 and 1."""
        return _along(self.ocv_v, self.ocv_soc, rested_voltage_v)

    def scaled(self, capacity_ah: float) -> "CellModel":
        """Return the same cell in another size, as if several stood in parallel."""
        ratio = self.capacity_ah / capacity_ah
        return replace(
            self,
            capacity_ah=capacity_ah,
            r0_ohm=tuple(r * ratio for r in self.r0_ohm),
            pairs=tuple(Pair(tau, tuple(r * ratio for r in table)) for tau, table in self.pairs),
        )

    def as_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "kind": "thevenin",
            "name": self.name,
            "source": self.source,
            "capacity_ah": self.capacity_ah,
            "coulombic_efficiency": self.coulombic_efficiency,
            "full_v": self.full_v,
            "empty_v": self.empty_v,
            "resistance": {
                "soc": list(self.resistance_soc),
                "r0_ohm": list(self.r0_ohm),
                "pairs": [{"tau_s": tau_s, "r_ohm": list(r)} for tau_s, r in self.pairs],
            },
            "ocv": {"soc": list(self.ocv_soc), "voltage_v": list(self.ocv_v)},
        }


def _locate(points: Table, x: float) -> tuple[int, float]:
    """Return the nearest segment, and how far along it x lies."""
    i = bisect_right(points, x, 1, len(points) - 1) - 1
    return i, (x - points[i]) / (points[i + 1] - points[i])


def _along(xs: Table, ys: Table, x: float) -> float:
    i, share = _locate(xs, x)
    return ys[i] + share * (ys[i + 1] - ys[i])
