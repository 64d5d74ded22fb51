"""The Battery Data Format's own package accepts what `convert` writes, and finds the same in it."""

import json
import subprocess

import numpy as np
import pytest

from cellbench.cli.convert import convert
from cellbench.logs import labels, read_log
from rigs.pybamm_comparison import PEER_PYTHON
from tests.logs.makers import LAYOUTS, export

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not PEER_PYTHON, reason="CELLBENCH_PEER_PYTHON is not set"),
]

ASK = """
import json, sys, bdf, bdf.io
for path in sys.argv[1:]:
    report = bdf.validate(path)
    numbers = bdf.io.load(path).select_dtypes("number") if report["ok"] else {}
    print(json.dumps([report, {name: numbers[name].tolist() for name in numbers}]))
"""


def ask_batterydf(paths):
    done = subprocess.run([PEER_PYTHON, "-I", "-c", ASK, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def assert_converted_logs_pass(sources, folder):
    outputs = [folder / f"{source.name}.bdf.csv" for source in sources]
    unset = dict.fromkeys(("series", "column", "unit", "positive", "dates", "decimal", "sheet"))
    for source, output in zip(sources, outputs, strict=True):
        convert(log=source, output=output, **unset)
    for source, (report, columns) in zip(sources, ask_batterydf(outputs), strict=True):
        assert report["ok"], (source.name, report)
        assert report["time_stats"]["monotonic"], source.name
        assert report["legacy_labels"] == [], source.name
        log = read_log(source)
        for label in log.columns.keys() & {*report["required"], *report["optional"]}:
            np.testing.assert_allclose(columns[label], log.columns[label], atol=1e-7)


def test_every_layout_passes(tmp_path):
    for name, layout in LAYOUTS.items():
        (tmp_path / name).write_bytes(export(layout))
    assert_converted_logs_pass([tmp_path / name for name in LAYOUTS], tmp_path)


def test_real_exports_pass(measured_data, tmp_path):
    exports = sorted(measured_data.glob("exports/*/*"))
    with_headers = [path for path in exports if path.name != "1C-Discharge-Bitrode-data.csv"]
    assert with_headers
    assert_converted_logs_pass(with_headers, tmp_path)


def test_the_validation_can_fail(tmp_path):
    (tmp_path / "bad.bdf.csv").write_text(f"{labels.TIME},{labels.VOLTAGE}\n0,4\n")
    assert not ask_batterydf([tmp_path / "bad.bdf.csv"])[0][0]["ok"]


def test_the_reader_keeps_our_own_columns(tmp_path):
    """If a newer batterydf fails here, it needs `include_unknown=True`, as docs/logs.md says."""
    header = [labels.TIME, labels.VOLTAGE, labels.CURRENT, "SoC / 1", "Cell 1 Voltage / V"]
    (path := tmp_path / "a.bdf.csv").write_text(f"{','.join(header)}\n0,4,0,1,4\n1,4,0,1,4\n")
    ask = "import json, sys, bdf; print(json.dumps(list(bdf.read(sys.argv[1]))))"
    done = subprocess.run([PEER_PYTHON, "-I", "-c", ask, path], capture_output=True, check=True)
    assert json.loads(done.stdout) == header
