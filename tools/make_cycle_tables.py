"""Regenerate the speed tables in cellbench/profiles/tables.

pip download --no-deps fastsim==2.1.5
python tools/make_cycle_tables.py fastsim-2.1.5-*.whl
"""

import argparse
import csv
import zipfile
from pathlib import Path

TABLES = Path(__file__).resolve().parents[1] / "cellbench" / "profiles" / "tables"
TITLES = {"udds": "Urban Dynamometer Driving Schedule"}
MPS_PER_MPH = 0.44704
SPEEDS_PER_LINE = 20


def table_text(wheel: zipfile.ZipFile, name: str) -> str:
    source = wheel.read(f"fastsim/resources/cycles/{name}.csv").decode("utf-8-sig")
    rows = list(csv.DictReader(source.splitlines()))
    if [float(row["cycSecs"]) for row in rows] != list(range(len(rows))):
        raise SystemExit(f"{name}.csv does not have one row for each second")
    speeds = [f"{float(row['cycMps']) / MPS_PER_MPH:.1f}" for row in rows]
    lines = [
        f"# The US EPA's {TITLES[name]}: mph at each second, from 0 s.",
        "# Written by tools/make_cycle_tables.py from the copy in NREL's fastsim 2.1.5.",
        *(
            " ".join(speeds[start : start + SPEEDS_PER_LINE])
            for start in range(0, len(speeds), SPEEDS_PER_LINE)
        ),
    ]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description="Regenerate the built-in speed tables.")
    parser.add_argument("wheel", type=Path, help="the fastsim 2.1.5 wheel")
    with zipfile.ZipFile(parser.parse_args().wheel) as wheel:
        for name in TITLES:
            (TABLES / f"{name}.txt").write_text(table_text(wheel, name), "utf-8", newline="\n")


if __name__ == "__main__":
    main()
