"""A radial basis function network that gives a cell's voltage. docs/methods/rbf-ekf.md has it."""

from typing import NamedTuple


class Network(NamedTuple):
    """The inputs are the last voltage, SoC and load, each scaled to its place among its points.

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
