"""Users' copies of the released command tables, which are in `tables/`."""

from pathlib import Path

import pytest

from cellbench.drivers.table import builtin_table, read_table
from cellbench.drivers.table_upgrade import upgraded
from tests.rig import bench_data, perform

TABLES = {path.stem: path for path in sorted(Path(__file__).with_name("tables").glob("*.yaml"))}
A_COMMAND_MORE = "\nsetup:\n", "\nsetup:\n  - '*CLS'\n"
ANOTHER_TIME_OUT = "\nkind:", "\nlink: {timeout_s: 3}\nkind:"


def copy(folder, driver, edit=("", "")):
    text = f"\n{TABLES[driver].read_text()}"
    assert edit[0] in text
    (path := folder / f"{driver}.yaml").write_text(text.replace(*edit))
    return path


def run_copy(folder, driver, *edit):
    kind = builtin_table(driver).kind
    steps = ["Charge at 1 A for 3 s"] * (kind != "load")
    steps += ["Discharge at 1 A for 3 s"] * (kind != "supply")
    result = perform(
        folder, steps, bench_data({kind: {"driver": copy(folder, driver, *edit).name}})
    )
    assert result.outcome.exit_code == 0, result.outcome.reason
    claimed = {kind for event in result.events for kind in event.get("protections", ())}
    if driver in ("rigol-dl3000", "ea-psb"):
        assert "under-voltage" not in claimed
    return " ".join(event["message"] for event in result.events)


@pytest.mark.parametrize("driver", TABLES)
def test_a_copy_runs_with_the_corrected_commands(tmp_path, driver):
    is_outdated = driver != "korad-ka3005p"
    assert ("since been corrected" in run_copy(tmp_path, driver)) == is_outdated


@pytest.mark.parametrize(
    "driver", ["bk-8600", "ea-psb", "itech-it6000c", "rigol-dl3000", "siglent-sdl1000x"]
)
def test_a_copy_with_commands_of_its_own_runs_as_written(tmp_path, driver):
    assert "since been corrected" not in run_copy(tmp_path, driver, A_COMMAND_MORE)


def test_a_copy_keeps_its_own_link(tmp_path):
    table, _ = upgraded(read_table(copy(tmp_path, "keysight-rp7900", ANOTHER_TIME_OUT)))
    assert table.link.timeout_s == 3 and table.charge == builtin_table("keysight-rp7900").charge


@pytest.mark.parametrize("driver", TABLES)
def test_a_copy_of_todays_table_is_unchanged(driver):
    assert upgraded(builtin_table(driver)) == (builtin_table(driver), None)
