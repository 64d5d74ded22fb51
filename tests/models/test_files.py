import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellbench.errors import InputError
from cellbench.models import load_model, model_from_json, model_json, save_model
from tests.models.synthetic import SAMSUNG

VERSION_1 = """{
  "format": "cellbench-model", "format_version": 1, "kind": "thevenin", "name": "small",
  "capacity_ah": 2, "full_v": 4.2, "empty_v": 3,
  "resistance": {"soc": [0, 1], "r0_ohm": [0.04, 0.02], "pairs": [{"tau_s": 9, "r_ohm": [1, 3]}]},
  "ocv": {"soc": [0, 1], "voltage_v": [3, 4]}
}"""


def test_version_1_opens_and_means_what_it_did(tmp_path):
    (tmp_path / "small.json").write_text(VERSION_1, encoding="utf-16")
    model = load_model("small.json", tmp_path)
    assert model.circuit(0.5, 25, 0) == (3.5, 0.03, ((2, 9),))
    assert model.circuit(1.5, 25, 0) == (4.5, 0.02, ((3, 9),))
    assert model.scaled(4).circuit(0, 25, 0) == (3, 0.02, ((0.5, 9),))


def test_a_saved_model_loads_unchanged(tmp_path):
    model = replace(SAMSUNG, name="Zelle [\n 1,  2\n] ü")
    save_model(model, tmp_path / "cell.json")
    assert load_model(tmp_path / "cell.json") == model


def test_the_built_in_cell_follows_its_paper_and_reaches_its_cut_offs():
    polynomial = [14.7958, -36.6148, 29.2355, -6.2817, -1.6476, 1.2866, 3.4049]
    for soc in np.linspace(0, 1, 37):
        ocv_v = SAMSUNG.circuit(soc, 25, 0).ocv_v
        assert ocv_v == pytest.approx(np.polyval(polynomial, soc), abs=4e-4)
        assert SAMSUNG.soc_at(ocv_v) == pytest.approx(soc)
    assert -0.04 < SAMSUNG.soc_at(2.75) < 0
    assert 1 < SAMSUNG.soc_at(4.2) < 1.01


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"format_version": 1', '"format_version": 2', "Upgrade"),
        ("cellbench-model", "cellbench-run", 'not a cell model|"format" is not'),
        ('"capacity_ah": 2,', '"capacity_ah": 2', "line 3: not valid JSON"),
        ('"capacity_ah": 2', '"capacity_ah": NaN', "capacity_ah"),
        ("[3, 4]", "[4, 3]", "ocv.voltage_v.0: each value must exceed"),
        ("[1, 3]", "[1]", "r_ohm has 1 values"),
        ("0.04", "-0.04", "resistance.r0_ohm.0"),
        ('"empty_v": 3', '"empty_v": 5', "must exceed empty_v"),
        pytest.param("[3, 4]", "[" * 200_000, "nested too deeply", id="nesting"),
    ],
)
def test_a_bad_model_is_explained(tmp_path, old, new, words):
    (tmp_path / "bad.json").write_text(VERSION_1.replace(old, new))
    with pytest.raises(InputError, match=words):
        load_model(tmp_path / "bad.json")


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'samsung-icr18650-22f'"):
        load_model("samsung-icr18650")


@given(
    key=st.sampled_from(list(json.loads(VERSION_1))),
    value=st.recursive(st.none() | st.floats() | st.integers() | st.text(), st.lists, max_leaves=3),
)
def test_any_value_gives_a_usable_model_or_a_message(key, value):
    with suppress(InputError):
        model = model_from_json(json.loads(VERSION_1) | {key: value}, "any.json")
        assert model.scaled(1).circuit(0.5, 25, 0).r0_ohm > 0


def test_the_manual_shows_a_file_that_loads_and_saves_unchanged():
    manual = (Path(__file__).parents[2] / "docs" / "models.md").read_text(encoding="utf-8")
    content = json.loads(manual.split("```json")[1].split("```")[0])
    assert model_json(model_from_json(content, "models.md")) == content


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"Time,Voltage,Current\n0,3.7,0\n1,3.7,0\n", "a log or another table"),
        (b"(0.1) can0 123#00\n(0.2) can0 123#00\n", "a CAN log"),
        (b"PAR1\x15\x00\x00", "a Parquet file"),
        (b"battery: {capacity_ah: 2}\n", "a bench file"),
    ],
)
def test_another_kind_of_file_given_as_a_model_is_named(tmp_path, content, kind):
    (tmp_path / "given").write_bytes(content)
    with pytest.raises(InputError, match=f"this is {kind}.* not a cell model.*cellbench fit"):
        load_model(tmp_path / "given")
