import json
import re
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from cellbench.bench.settings import BenchFile
from cellbench.dbc.mapping.partial import PartialSignals
from cellbench.errors import InputError
from cellbench.profiles import builtin_path, builtin_profiles, profile_from_json
from cellbench.schemas import bench_schema, profile_schema
from cellbench.simulators import SimulationSettings
from cellbench.yamlfile import Document, parse_yaml, read_yaml

ROOT = Path(__file__).parent.parent
SCHEMAS = {"profile": profile_schema(), "bench": bench_schema()}
BATTERY = {"battery": {"capacity_ah": 2}}
STEPS = {"steps": ["Rest for 1 s"]}
SIGNALS = "voltage: A.V, current: {signal: A.I, positive: charge}"


def problems(kind, data):
    return [error.message for error in Draft7Validator(SCHEMAS[kind]).iter_errors(data)]


def parsed(text):
    return parse_yaml(text, "test.yaml").data


def signals(text):
    return f"bms: {{signals: {{{SIGNALS}, {text}}}}}"


def read_sections(bench):
    document = Document(bench, "test.yaml")
    document.validate(BenchFile)
    if document.validate(SimulationSettings, "simulation").firmware:
        document.validate(PartialSignals, "simulation", "firmware", "reads")


def shapes_in(shape):
    yield shape
    inner = [*shape.get("anyOf", []), *shape.get("oneOf", [])]
    inner += [*shape.get("properties", {}).values(), *shape.get("definitions", {}).values()]
    inner += [shape.get(key) for key in ("items", "additionalProperties", "propertyNames")]
    for each in inner:
        if isinstance(each, dict):
            yield from shapes_in(each)


@pytest.mark.parametrize("kind", SCHEMAS)
def test_a_schema_is_valid_and_has_only_standard_keywords(kind):
    Draft7Validator.check_schema(SCHEMAS[kind])
    used = {keyword for shape in shapes_in(SCHEMAS[kind]) for keyword in shape}
    assert used <= Draft7Validator.META_SCHEMA["properties"].keys()


@pytest.mark.parametrize("kind", SCHEMAS)
def test_the_committed_schema_is_current(kind):
    path = f"schemas/{kind}.schema.json"
    is_current = json.loads((ROOT / path).read_text("utf-8")) == SCHEMAS[kind]
    assert is_current, f"Run: cellbench schema {kind} -o {path}"


@pytest.mark.parametrize("kind", SCHEMAS)
def test_every_top_level_key_is_described(kind):
    keys = SCHEMAS[kind]["properties"]
    assert [key for key, shape in keys.items() if "description" not in shape] == []


def test_the_command_prints_or_writes_a_schema(cli, tmp_path):
    assert json.loads(cli("schema", "profile").stdout) == SCHEMAS["profile"]
    assert cli("schema", "bench", "-o", "b.json").returncode == 0
    assert json.loads((tmp_path / "b.json").read_text("utf-8")) == SCHEMAS["bench"]
    refused = cli("schema", "model")
    assert refused.returncode == 2
    assert "'profile', 'bench'" in refused.stderr


def test_built_in_names_are_offered():
    def offered(kind, section, key):
        return SCHEMAS[kind]["definitions"][section]["properties"][key]["anyOf"][0]["enum"]

    assert "hppc" in offered("profile", "BlockEntry", "include")
    assert "rigol-dl3000" in offered("bench", "load", "driver")
    assert "rigol-dl3000" not in offered("bench", "supply", "driver")


def test_the_built_in_and_example_files_fit():
    paths = [builtin_path(name) for name in builtin_profiles()]
    paths += [ROOT / "cellbench/session/simulated-cell.yaml", *(ROOT / "examples").rglob("*.yaml")]
    kinds = set()
    for path in paths:
        if path.parent.name != "drivers":  # command tables
            data = read_yaml(path).data
            kinds.add(kind := "profile" if "steps" in data else "bench")
            assert problems(kind, data) == [], path
    assert kinds == SCHEMAS.keys()


def test_the_examples_in_the_docs_fit():
    kinds = set()
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for text in re.findall(r"^```yaml\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
            data = parsed(text)
            if not isinstance(data, dict):
                continue
            if "steps" in data:
                kind = "profile"
            elif "battery" in data or data.keys() & {"bms", "simulation", "switcher", "chamber"}:
                kind, data = "bench", BATTERY | data
            else:
                continue
            kinds.add(kind)
            assert problems(kind, data) == [], f"{page.name}:\n{text}"
    assert kinds == SCHEMAS.keys()


@pytest.mark.parametrize(
    "text",
    [
        "name: 18650",
        "{parameters: {cycles: 3}, steps: [{repeat: $cycles, steps: [Rest for 1 s]}]}",
        "parameters: {a: 1C, b: 2.5, c: {default: 3, description: Passes}}",
        "steps: [{repeat: 3 Times, steps: [{until: 1 h, as: inner, steps: [Rest for 1 s]}]}]",
        "steps: [{include: cccv, with: {rate: 1C}, repeat: '2', period: 10 s}]",
        "cycles: {mine: {file: a.csv, column: 2, unit: KW, positive: Discharge, time_unit: MS}}",
        "vehicle: {mass_kg: '1200', rolling: 1e-2}",
    ],
)
def test_a_profile_that_is_read_fits(text):
    profile = STEPS | parsed(text)
    profile_from_json(profile, "test.yaml")
    assert problems("profile", profile) == []


@pytest.mark.parametrize(
    "text",
    [
        "stepz: []",
        "steps: []",
        "steps: Rest for 1 s",
        "steps: [5]",
        "steps: [[Rest for 1 s]]",
        "steps: [{repeat: 2}]",
        "steps: [{repeat: 0, steps: [Rest for 1 s]}]",
        "steps: [{repeat: often, steps: [Rest for 1 s]}]",
        "steps: [{include: cccv, steps: [Rest for 1 s]}]",
        "steps: [{steps: [{steps: [{repaet: 2, steps: [Rest for 1 s]}]}]}]",
        "steps: [{include: cccv, with: [1C]}]",
        "parameters: {a: [[1]]}",
        "steps: [{for: a, steps: [Rest for 1 s]}]",
        "parameters: {a: true}",
        "parameters: {a: {defualt: 1}}",
        "cycles: {mine: {file: a.csv, unit: furlongs}}",
        "vehicle: {mass: 1200}",
        "expect: test.soc_error < 3%",
    ],
)
def test_a_mistake_in_a_profile_does_not_fit(text):
    profile = STEPS | parsed(text)
    with pytest.raises(InputError):
        profile_from_json(profile, "test.yaml")
    assert problems("profile", profile)


def test_a_profile_may_leave_a_parameter_empty_and_include_a_file_but_needs_steps():
    assert problems("profile", parsed("{parameters: {a: }, steps: [include: ../my.yaml]}")) == []
    assert problems("profile", {"name": "none"})


@pytest.mark.parametrize(
    "text",
    [
        "{name: 1, bms: {}, simulation: , limits: }",
        "battery: {capacity_ah: '2.2', series: 4.0, model: cells/mine.json}",
        "load: {driver: Rigol-DL3000, serial_number: 12345, remote_sense: yes}",
        "source: {driver: tables/mine.YML, remote_sense: 1}",
        "switcher: {can: {frame_id: 0x600, load: [0x01, 0xFF]}}",
        "switcher: {scpi: {load: 1, supply: 2, is_closed: null, link: {baud_rate: 19200}}}",
        "bms: {dbc: [a.dbc, b.dbc], source_addresses: {A: 0xF3, B: any}}",
        "bms: {send: {id: 0x305, data: '', period_s: 1}}",
        "bms: {send: [{message: 0x305, signals: [{A: 1, B: Run}, {A: {live: soc}}]}]}",
        signals("temperatures: [A.T1, A.T2], counters: '*.Counter', faults: A.Error"),
        signals("faults: [A.E, [A.F, A.G], {signal: A.Mode, ok: [Idle, 2]}]"),
        signals("charge_limit: {signal: A.L, scale: -1, not_available: 0xFF}"),
        "simulation: {firmware: {dbc: a.dbc, reads: {cell_voltages: A.C*}}}",
    ],
)
def test_a_bench_that_is_read_fits(text):
    bench = BATTERY | parsed(text)
    read_sections(bench)
    assert problems("bench", bench) == []


@pytest.mark.parametrize(
    "text",
    [
        "batery: {}",
        "battery: {series: 1}",
        "battery: {capacity_ah: 2.2 Ah}",
        "battery: {capacity_ah: 0}",
        "battery: {capacity_ah: true}",
        "battery: {capacity_ah: 2, series: 1.5}",
        "limits: {cell_min_v: 3}",
        "load: rigol-dl3000",
        "load: {driver: rigol-dl3000, remote_sense: maybe}",
        "load: {driver: rigol-dl3000, rating: {voltage_v: 1, current_a: 1, power: 1}}",
        "switcher: {settle_s: 1}",
        "switcher: {can: {frame_id: 1, load: [256]}}",
        "bms: {dbc: []}",
        "bms: {signals: {voltage: A.V, current: A.I}}",
        "bms: {send: [{period_s: 1}]}",
        "bms: {send: [{message: A, signals: {B: {life: soc}}}]}",
        "bms: {source_addresses: {A: all}}",
        signals("soc: {signal: A.S, scale: -1}"),
        signals("soc: {signal: A.S, valid: {signal: A.Ok, wen: 1}}"),
        signals("contactor: A.Relay"),
        signals("faults: [{signal: A.Mode, okay: 1}]"),
        signals("crcs: {signal: A.Crc, polynomial: 0x11D}"),
        "simulation: {time: fast}",
        "simulation: {sensors: {noise: 1}}",
        "simulation: {instrument_models: {lode: DL3021}}",
        "simulation: {faults: [{device: bms, kind: silnet}]}",
        "simulation: {firmware: {reads: {cells: A.C*}}}",
    ],
)
def test_a_mistake_in_a_bench_does_not_fit(text):
    bench = BATTERY | parsed(text)
    with pytest.raises(InputError):
        read_sections(bench)
    assert problems("bench", bench)


@pytest.mark.parametrize("text", ["load: {driver: rigol}", "load: {driver: ea-psb}", "bms:"])
def test_an_unknown_misplaced_or_empty_device_does_not_fit(text):
    assert problems("bench", BATTERY | parsed(text))
