"""The reference BMS: a DBC of our own, and the signal map that a user would write for it."""

from pathlib import Path

from cellbench.dbc.settings import SignalSettings

REFERENCE_DBC = Path(__file__).with_name("reference.dbc")
MAX_CELLS = 192
MAX_SENSORS = 3
FAULT_FLAGS = (
    "over_voltage",
    "under_voltage",
    "over_current",
    "over_temperature",
    "under_temperature",
    "isolation",
    "sensor",
    "internal",
)


def reference_signals(series: int) -> SignalSettings:
    return SignalSettings.model_validate(
        {
            "voltage": "Pack.Voltage",
            "current": {"signal": "Pack.Current", "positive": "charge"},
            "cell_voltages": "Cells.Cell*",
            "temperatures": f"Temperatures.T[1-{min(series, MAX_SENSORS)}]",
            "soc": "Status.Soc",
            "faults": [f"Status.{flag}" for flag in FAULT_FLAGS],
            "counters": "*.Counter",
            "crcs": {"signal": "*.Crc", "polynomial": 0x1D, "initial": 0xFF, "final_xor": 0xFF},
        }
    )
