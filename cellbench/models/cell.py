"""The Thevenin model of one cell. docs/models.md has its equations."""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import NamedTuple

ROOM_C = 25.0
ZERO_C_K = 273.15
EXTRAPOLATED_K = 15.0  # how far past its temperatures a table follows Arrhenius's law
NEAR_AN_END = 0.03  # of SoC

Table = tuple[float, ...]  # a value for each SoC
Grid = tuple[Table, ...]  # a table for each temperature


class Circuit(NamedTuple):
    """The circuit's values at one operating point. Each pair is (r_ohm, tau_s)."""

    ocv_v: float
    r0_ohm: float
    pairs: tuple[tuple[float, float], ...]


class Pair(NamedTuple):
    """`tafel_v` is the voltage past which the resistance falls with current."""

    tau_s: Table
    r_ohm: Grid
    tafel_v: float = math.inf


class Hysteresis(NamedTuple):
    """The OCV moves from `voltage_v` under its curve to as far above it over `width_soc`."""

    width_soc: float
    voltage_v: Table


class SurfaceLag(NamedTuple):
    """Under a steady current the surface's SoC is where the mean will be `lead_s` later."""

    tau_s: float
    lead_s: tuple[float, ...]  # for each temperature


class BulkSurface(NamedTuple):
    """The five tables of a bulk-surface model. Like `r0_ohm`, each has a row per temperature."""

    cb_f: Grid  # the bulk capacitor
    cc_f: Grid  # the surface capacitor
    re_ohm: Grid  # in series with the bulk capacitor
    rc_ohm: Grid  # in series with the surface capacitor
    rt_ohm: Grid  # at the terminal


class OcvPolynomial(NamedTuple):
    """What the OCV tables follow between two SoCs."""

    soc: tuple[float, float]
    coefficients: Grid  # for each temperature, highest power first


class PackCell(NamedTuple):
    """How one cell of a series pack differs from the model."""

    capacity_scale: float
    resistance_scale: float
    full_soc: float  # its SoC when the mean cell is full

    def soc(self, mean_soc: float) -> float:
        return self.full_soc - (1 - mean_soc) / self.capacity_scale


class Coverage(NamedTuple):
    """The least and most that the fitted logs held."""

    soc: tuple[float, float]
    current_a: tuple[float, float]
    temperature_c: tuple[float, float] | None


class Network(NamedTuple):
    """A radial basis function network that gives a cell's voltage.

    The inputs are the last voltage, SoC and load, each scaled to its place among its points.

    Voltages count from the circuit's OCV at half charge. The load is the current times the
    circuit's resistance, so one network serves a cell of any size and temperature.
    It belongs to the circuit that it was trained beside.
    """

    tau_s: float
    voltage_v: tuple[float, ...]
    soc: tuple[float, ...]
    load_v: tuple[float, ...]
    centres: tuple[tuple[float, ...], ...]  # in scaled inputs
    widths: tuple[float, ...]
    weights_v: tuple[float, ...]
    bias_v: float
    soc_weight_v: float
    load_weight: float
    direct_weight: float  # the share of the load that shows at once


@dataclass(frozen=True)
class CellModel:
    """Tables are linear between their points, of which each has at least two.

    Past its ends the OCV curve keeps its slope, so that any cut-off is reached, and a resistance
    keeps its value. `ocv_soc`, `resistance_soc`, `temperature_c` and each OCV curve rise strictly.
    """

    name: str
    capacity_ah: float
    full_v: float
    empty_v: float
    ocv_soc: Table
    ocv_v: Grid
    resistance_soc: Table
    r0_ohm: Grid
    pairs: tuple[Pair, ...]
    temperature_c: tuple[float, ...] = (ROOM_C,)
    r0_tafel_v: float = math.inf
    hysteresis: Hysteresis | None = None
    surface_lag: SurfaceLag | None = None
    coulombic_efficiency: float = 1.0
    cells: tuple[PackCell, ...] = ()
    covers: Coverage | None = None
    source: str = ""
    bulk_surface: BulkSurface | None = None  # what `r0_ohm` and the one pair were derived from
    ocv_polynomial: OcvPolynomial | None = None
    network: Network | None = None  # for `predict` and `rbf-ekf`; all else uses the circuit

    @property
    def usual_c(self) -> float:
        """The temperature that stands in for an unknown one."""
        return min(max(ROOM_C, self.temperature_c[0]), self.temperature_c[-1])

    def circuit(
        self,
        soc: float,
        temperature_c: float | None,
        current_a: float,
        lag_soc: float = 0.0,
        hysteresis: float = 0.0,
    ) -> Circuit:
        """Return the circuit at an operating point. `hysteresis` runs from -1 to 1."""
        if lag_soc:
            soc = min(max(soc + lag_soc, min(soc, 0.0)), max(soc, 1.0))
        row, temperature_index = self._temperature_index(temperature_c)
        i, share = _locate(self.ocv_soc, soc)
        ocv_v = _between(self.ocv_v[row], i, share)
        if temperature_index > 0:
            ocv_v += min(temperature_index, 1.0) * (_between(self.ocv_v[row + 1], i, share) - ocv_v)
        if self.hysteresis:
            ocv_v += hysteresis * _between(self.hysteresis.voltage_v, i, min(max(share, 0.0), 1.0))
        i, share = _locate(self.resistance_soc, soc)
        share = min(max(share, 0.0), 1.0)

        def resistance_ohm(grid: Grid, tafel_v: float) -> float:
            r_ohm = _between(grid[row], i, share)
            if temperature_index:
                r_ohm *= (_between(grid[row + 1], i, share) / r_ohm) ** temperature_index
            drive = r_ohm * current_a / tafel_v
            return r_ohm * math.asinh(drive) / drive if drive else r_ohm

        pairs = [
            (resistance_ohm(r_ohm, tafel_v), _between(tau_s, i, share))
            for tau_s, r_ohm, tafel_v in self.pairs
        ]
        return Circuit(ocv_v, resistance_ohm(self.r0_ohm, self.r0_tafel_v), tuple(pairs))

    def lead_s(self, temperature_c: float | None) -> float:
        if self.surface_lag is None:
            return 0.0
        row, temperature_index = self._temperature_index(temperature_c)
        lead_s = self.surface_lag.lead_s
        return (
            lead_s[row] * (lead_s[row + 1] / lead_s[row]) ** temperature_index
            if temperature_index
            else lead_s[row]
        )

    def soc_at(self, rested_voltage_v: float, temperature_c: float | None = None) -> float:
        """Invert the OCV curve, midway through any hysteresis. The result can pass 0 and 1."""
        row, temperature_index = self._temperature_index(temperature_c)
        curve_v = self.ocv_v[row]
        if temperature_index > 0:
            beside = zip(curve_v, self.ocv_v[row + 1], strict=True)
            curve_v = tuple(_between(both, 0, min(temperature_index, 1.0)) for both in beside)
        return _between(self.ocv_soc, *_locate(curve_v, rested_voltage_v))

    def scaled(self, capacity_ah: float) -> "CellModel":
        """Return the same cell in another size, as if several stood in parallel."""
        if capacity_ah == self.capacity_ah:
            return self
        ratio = self.capacity_ah / capacity_ah
        covers = self.covers
        if covers:
            least_a, most_a = covers.current_a
            covers = covers._replace(current_a=(least_a / ratio, most_a / ratio))
        return replace(self._resized(capacity_ah, ratio), covers=covers)

    def of_cell(self, cell: PackCell) -> "CellModel":
        """Return the model of one cell of a pack."""
        capacity_ah = self.capacity_ah * cell.capacity_scale
        return replace(self._resized(capacity_ah, cell.resistance_scale), cells=())

    def _resized(self, capacity_ah: float, resistance_scale: float) -> "CellModel":
        def times(grid: Grid, factor: float = resistance_scale) -> Grid:
            return tuple(tuple(factor * value for value in table) for table in grid)

        if tables := self.bulk_surface:
            tables = BulkSurface(
                times(tables.cb_f, capacity_ah / self.capacity_ah),
                times(tables.cc_f, 1 / resistance_scale),  # which keeps the time constant
                *map(times, (tables.re_ohm, tables.rc_ohm, tables.rt_ohm)),
            )
        return replace(
            self,
            capacity_ah=capacity_ah,
            r0_ohm=times(self.r0_ohm),
            pairs=tuple(pair._replace(r_ohm=times(pair.r_ohm)) for pair in self.pairs),
            bulk_surface=tables,
        )

    def _temperature_index(self, temperature_c: float | None) -> tuple[int, float]:
        """Return the nearest two rows' first, and how far towards the second in 1/T."""
        points = self.temperature_c
        if len(points) == 1:
            return 0, 0.0
        if temperature_c is None or math.isnan(temperature_c):
            temperature_c = self.usual_c
        held_c = min(max(temperature_c, points[0] - EXTRAPOLATED_K), points[-1] + EXTRAPOLATED_K)
        row, share = _locate(points, held_c)
        return row, share * (points[row + 1] + ZERO_C_K) / (held_c + ZERO_C_K)


def starting_hysteresis(soc: float) -> float:
    """A full cell was last charged, and an empty one discharged. Of any other nothing is known."""
    return float(soc >= 1 - NEAR_AN_END) - float(soc <= NEAR_AN_END)


def _locate(points: Table, x: float) -> tuple[int, float]:
    """Return the nearest segment, and how far along it x lies."""
    i = bisect_right(points, x, 1, len(points) - 1) - 1
    return i, (x - points[i]) / (points[i + 1] - points[i])


def _between(table: Table, i: int, share: float) -> float:
    return table[i] + share * (table[i + 1] - table[i])
