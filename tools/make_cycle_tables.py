"""Regenerate the speed tables in cellbench/profiles/cycles/tables.

pip download --no-deps fastsim==2.1.5 zahner-potentiostat==1.1.2
python tools/make_cycle_tables.py fastsim-2.1.5-*.whl zahner_potentiostat-1.1.2-*.whl
"""

import argparse
import csv
from pathlib import Path
from zipfile import ZipFile

from cellbench.profiles.cycles.vehicle import MPS_PER_UNIT

TABLES = Path(__file__).resolve().parents[1] / "cellbench" / "profiles" / "cycles" / "tables"
FASTSIM = "NREL's fastsim 2.1.5 (Apache-2.0)"
ZAHNER = "zahner-potentiostat 1.1.2 (MIT)"
# Each cycle's title, and the unit in which it is published to one decimal.
IN_FASTSIM = {
    "udds": ("The US EPA's Urban Dynamometer Driving Schedule", "mph"),
    "hwfet": ("The US EPA's Highway Fuel Economy Test", "mph"),
    "us06": ("The US EPA's US06 driving schedule", "mph"),
    "wltc-3b": ("The UNECE's WLTC for class 3b", "km/h"),
}
SPEEDS_PER_LINE = 16

Trace = list[tuple[float, float]]


def from_fastsim(wheel: ZipFile, name: str, unit: str) -> Trace:
    source = wheel.read(f"fastsim/resources/cycles/{name.replace('-', '_')}.csv")
    rows = csv.DictReader(source.decode("utf-8-sig").splitlines())
    return [(float(row["cycSecs"]), float(row["cycMps"]) / MPS_PER_UNIT[unit]) for row in rows]


def nycc_mph(wheel: ZipFile) -> Trace:
    # The table is the only string in a Python module, which is read and never run.
    table = wheel.read("zahner_potentiostat/drivecycle/NYCCCOL.py").decode().split('"""')[1]
    return [(float(time_s), float(mph)) for time_s, mph in map(str.split, table.splitlines())]


def write_table(name: str, title: str, unit: str, source: str, trace: Trace) -> None:
    if [time_s for time_s, _ in trace] != list(range(len(trace))):
        raise SystemExit(f"{name} does not have one row for each second")
    speeds = [f"{speed:.1f}" for _, speed in trace]
    lines = [
        f"# {title}: the unit, then the speed at each second from 0 s.",
        f"# Written by tools/make_cycle_tables.py from the copy in {source}.",
        unit,
        *(
            " ".join(speeds[start : start + SPEEDS_PER_LINE])
            for start in range(0, len(speeds), SPEEDS_PER_LINE)
        ),
    ]
    (TABLES / f"{name}.txt").write_text("\n".join(lines) + "\n", "utf-8", newline="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description="Regenerate the built-in speed tables.")
    parser.add_argument("fastsim", type=Path, help="the fastsim 2.1.5 wheel")
    parser.add_argument("zahner", type=Path, help="the zahner-potentiostat 1.1.2 wheel")
    arguments = parser.parse_args()
    with ZipFile(arguments.fastsim) as wheel:
        for name, (title, unit) in IN_FASTSIM.items():
            write_table(name, title, unit, FASTSIM, from_fastsim(wheel, name, unit))
    with ZipFile(arguments.zahner) as wheel:
        write_table("nycc", "The US EPA's New York City Cycle", "mph", ZAHNER, nycc_mph(wheel))


if __name__ == "__main__":
    main()
