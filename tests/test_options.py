"""A message names a flag to the command's user, and an argument to Python's."""

import ast
import dataclasses
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import cellbench
from cellbench.cli.log_options import LogReader
from cellbench.loghints import Hints
from cellbench.options import from_python, option, option_name
from tests.logs.workbooks import workbook

PACKAGE = Path(cellbench.__file__).parent
# No public function leads to these messages.
COMMAND_ONLY = (
    "cli/",
    "service/",
    "mqtt/",
    "canlogs/",
    "reports/demo.py",
    "simulators/serving/log.py",
    "models/hppc/",
    "models/fitting/__init__.py",
    "models/fitting/bulk_surface.py",
    "models/fitting/polynomial.py",
    "bench/monitor.py",
    "bench/probe.py",
    "bench/replay.py",
    "drivers/guard/awake.py",  # its flags are other programs'
    "logs/detection/foreign.py",  # quotes a whole command: Python cannot convert a CAN log
)
COMMAND_ONLY_FLAGS = {"--trust-battery", "--temperature"}  # of `resume`, and of `fit`'s notes
MODEL = cellbench.load_model("samsung-icr18650-22f")


def nodes(kind):
    for path in PACKAGE.rglob("*.py"):
        name = path.relative_to(PACKAGE).as_posix()
        tree = list(ast.walk(ast.parse(path.read_bytes())))
        docstrings = {id(node.value) for node in tree if isinstance(node, ast.Expr)}
        yield from ((name, n) for n in tree if isinstance(n, kind) and id(n) not in docstrings)


def table(folder, header="time_s,current_a,voltage_v", row="{n},-1,3.7"):
    path = folder / "--series.csv"
    path.write_text("\n".join([header, *(row.format(n=n) for n in range(1, 10))]) + "\n")
    return path


def test_no_message_that_python_can_reach_spells_a_flag():
    found = {
        (name, flag)
        for name, node in nodes(ast.Constant)
        if isinstance(node.value, str) and not name.startswith(COMMAND_ONLY)
        for flag in re.findall(r"(?<![\w-])(?<!cellbench off )--[a-z][a-z-]+", node.value)
    }
    assert {flag for _, flag in found} == COMMAND_ONLY_FLAGS, found


def test_every_option_that_is_named_has_a_flag():
    surface = (Path(__file__).parent / "released" / "surface.txt").read_text()
    names = {
        call.args[0].value
        for _, call in nodes(ast.Call)
        if getattr(call.func, "id", "") in ("option", "option_name")
        and isinstance(call.args[0], ast.Constant)
    }
    names |= set(inspect.signature(cellbench.compare).parameters) - {"log", "model"}
    assert {"series", "out", "parameters", "skip_s"} < names
    assert {option(name) for name in names} <= set(re.findall(r"--[a-z-]+", surface))


@pytest.mark.parametrize(
    ("name", "value", "flag", "argument"),
    [
        ("out", None, "--out", "out=FOLDER"),
        ("capacity_ah", None, "--capacity", "capacity_ah=AH"),
        ("initial_soc", np.float32(0.5), "--initial-soc 0.5", "initial_soc=0.5"),
        ("estimators", ["a", "b"], "--estimator a --estimator b", 'estimators=["a", "b"]'),
        ("parameters", {"rest": "1 h"}, "--set 'rest=1 h'", 'parameters={"rest": "1 h"}'),
        ("sheet", '--a "b"', """--sheet '--a "b"'""", r'read_log(..., sheet="--a \"b\"")'),
    ],
)
def test_both_spellings(name, value, flag, argument):
    with from_python():
        assert option(name, value) == argument
        assert option_name(name) == f"{name}="
    assert option(name, value) == flag
    ast.parse(f"call({argument})")


def test_read_log_takes_every_option_of_the_command():
    arguments = set(inspect.signature(cellbench.read_log).parameters) - {"path"}
    assert set(map(option, arguments)) == {f"--{f.name}" for f in dataclasses.fields(LogReader)}
    assert arguments == {"series", *(field.name for field in dataclasses.fields(Hints))}


@pytest.mark.parametrize(
    ("header", "row", "advice", "current_a"),
    [
        ("time_s,current,voltage_v", "{n},-2000,3.7", 'units={"current": "mA"}', -2),
        ("time_s,I (A),I (A),voltage_v", "{n},-1,-2,3.7", 'columns={"current": 3}', -2),
        ("time_s;current_a;voltage_mv", "{n};-1,500;3700", 'decimal="comma"', -1.5),
    ],
)
def test_the_remedy_can_be_pasted(tmp_path, header, row, advice, current_a):
    path = table(tmp_path, header, row)
    with pytest.raises(cellbench.CellbenchError, match=re.escape(advice)) as raised:
        cellbench.read_log(path)
    assert str(raised.value).startswith(str(path))
    assert "--" not in raised.value.remedy
    log = cellbench.read_log(path, **eval(f"dict({advice})"))
    assert log.current_a[0] == current_a


@pytest.mark.parametrize(("dates", "days"), [("dmy", 1), ("mdy", 31)])
def test_dates(tmp_path, dates, days):
    path = table(tmp_path, "date,current_a,voltage_v", "0{n}/01/2024 10:00:00,-0.001,3.7")
    assert np.diff(cellbench.read_log(path, dates=dates).time_s)[0] == days * 86400


def test_sheet(tmp_path):
    head = ["time_s", "current_a", "voltage_v"]
    sheets = {name: [head, [0, -1, v], [1, -1, v]] for name, v in (("A", 3.6), ("B", 3.7))}
    (path := tmp_path / "log.xlsx").write_bytes(workbook(sheets))
    with pytest.raises(cellbench.CellbenchError, match='with sheet="NAME"'):
        cellbench.read_log(path)
    assert cellbench.read_log(path, sheet="B").voltage_v[0] == 3.7


def test_a_note_suits_its_reader(tmp_path, cli):
    path = table(tmp_path)
    assert 'give positive="discharge".' in cellbench.read_log(path).notes[-1]
    done = cli("predict", path, "--model", MODEL.name, "--initial-soc", 0.5, "-o", "out.csv")
    assert "give --positive discharge." in done.stderr


def test_a_later_function_points_back_to_read_log(tmp_path):
    log = cellbench.read_log(table(tmp_path, row="{n},-1,14.8"))
    with pytest.raises(cellbench.CellbenchError, match=re.escape("read_log(..., series=N)")):
        cellbench.predict(log, MODEL, initial_soc=0.5)
    assert option("series") == "--series"


@pytest.mark.parametrize(
    "wrong",
    [
        {"series": 0},
        {"series": 2.5},
        {"series": "4"},
        {"columns": "current=Shunt"},
        {"columns": {"curent": "Shunt"}},
        {"units": ["mA"]},
        {"units": {"current": "V"}},
        {"positive": True},
        {"dates": "%d/%m"},
        {"decimal": ","},
        {"sheet": 0},
    ],
)
def test_a_wrong_argument_of_read_log_is_named(tmp_path, wrong):
    with pytest.raises(cellbench.CellbenchError, match=f"^{next(iter(wrong))}="):
        cellbench.read_log(table(tmp_path), **wrong)


@pytest.mark.parametrize(
    "wrong",
    [
        {"initial_soc": 80},
        {"initial_soc": "80 %"},
        {"initial_soc": [0.5]},
        {"initial_soc": np.ones(2)},
        {"voltage_noise_v": 5},
        {"seed": 0.5},
    ],
)
def test_a_wrong_number_is_named(tmp_path, wrong):
    with pytest.raises(cellbench.CellbenchError, match=f"^{next(iter(wrong))}="):
        cellbench.compare(cellbench.read_log(table(tmp_path)), MODEL, **wrong)


def test_the_pytest_plugin_names_its_argument(tmp_path, simulated_bench):
    profile = tmp_path / "rest.yaml"
    profile.write_text("parameters: {time: }\nsteps:\n  - Rest for $time\n")
    bench = simulated_bench()
    with pytest.raises(ValueError, match=re.escape('parameters={"time": "VALUE"}')):
        bench.run_profile(profile)
    assert bench.run_profile(profile, parameters={"time": "2 s"}).status == "done"
