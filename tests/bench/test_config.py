from pathlib import Path

import pytest

from cellbench.bench.preflight import plan_on
from cellbench.errors import InputError
from cellbench.session.wiring import check_addresses, load_bench
from cellbench.yamlfile import read_yaml
from tests.rig import SOURCE, bench_data, make_bench, make_profile, write_json

EXAMPLES = [
    path
    for path in sorted((Path(__file__).parents[2] / "examples" / "benches").glob("*.yaml"))
    if "dbc" not in read_yaml(path).data.get("bms", {})  # else it needs a maker's: see tests/dbc
]


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"load": {"driver": "rigol-dl300"}}, "Did you mean 'rigol-dl3000'"),
        ({"load": {"driver": "rigol-dp800"}}, "drives a supply, not a load"),
        ({"load": {"resource": "192.0.2.7:5555"}}, "Give a VISA resource"),
        (SOURCE, "cannot be combined"),
        ({"battery": {"model": "absent.json"}}, "no such model"),
        ({"battery": {"full_v": 4.25}}, "strictly inside"),
        ({"battery": {"empty_v": 2.7}}, "strictly inside"),
        ({"limits": {"cell_max_v": 4250}}, "in volts, for one cell"),
        ({"limits": {"cell_min_v": 4.3}}, "must be below"),
        ({"limits": {"waive": ["stale_s"]}}, "limits.waive"),
        ({"limits": None}, "'limits' is missing"),
        ({"bms": None}, "waive: [temperature_max_c, charge_temperature_min_c]"),
        ({"bms": None, "battery": {"series": 4}}, "cell_min_v, cell_max_v"),
        ({"simulation": {"sede": 1}}, "Did you mean 'seed'"),
        ({"simulation": None}, "has no address"),
    ],
)
def test_a_bench_that_cannot_run_is_explained(tmp_path, sections, words):
    path = write_json(tmp_path / "bench.yaml", bench_data(**sections))
    with pytest.raises(InputError) as caught:
        bench = load_bench(path)
        check_addresses(bench)
        plan_on(bench, make_profile(tmp_path, ["Charge at C/2 for 1 minute"]))
    assert words in str(caught.value)
    assert caught.value.file == path and caught.value.line and caught.value.remedy


@pytest.mark.parametrize(
    ("sections", "empty_v", "full_v"),
    [
        ({}, 2.75, 4.2),
        ({"limits": {"cell_min_v": 3.0, "cell_max_v": 4.2}}, 3.05, 4.15),
        ({"limits": {"cell_min_v": 2.0, "cell_max_v": 4.5}}, 2.75, 4.2),
        ({"battery": {"model": None}, "limits": {"cell_max_v": 3.65}}, 2.75, 3.6),
        ({"battery": {"full_v": 4.1, "empty_v": 3.2}}, 3.2, 4.1),
    ],
)
def test_working_voltages_come_from_the_model_and_the_limits(tmp_path, sections, empty_v, full_v):
    bench = make_bench(tmp_path, bench_data(**sections))
    assert (bench.empty_v, bench.full_v) == (empty_v, full_v)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_the_example_benches_can_discharge(tmp_path, path):
    bench = load_bench(path)
    check_addresses(bench)
    assert plan_on(bench, make_profile(tmp_path, ["Discharge at C/2 for 1 s"])).peak_discharge_a
