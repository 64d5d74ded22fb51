import contextlib
import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellbench.bench.settings import BenchFile
from cellbench.errors import InputError
from cellbench.session.wiring import DEFAULT_BENCH
from cellbench.yamlfile import MAX_BYTES, parse_yaml, read_yaml

TEXT = "name: Prüfstand 25 °C\nbattery:\n  capacity_ah: 2.2\n"

values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text("ab: #-{1"),
    lambda inner: st.lists(inner) | st.dictionaries(st.text("abc_", min_size=1), inner),
    max_leaves=10,
)


@given(values)
def test_plain_data_comes_back(data):
    assert parse_yaml(json.dumps({"a": data}, indent=1), "f").data == {"a": data}


@given(st.text("ab1,.:-?[]{}&*!|>'\"%@#\\ \t\n\x00", max_size=30))
def test_any_text_is_read_or_explained(text):
    with contextlib.suppress(InputError):
        assert parse_yaml(text, "f").validate(BenchFile).battery


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(tmp_path, encoding, line_end):
    path = tmp_path / "bench.yaml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_yaml(path).data == {"name": "Prüfstand 25 °C", "battery": {"capacity_ah": 2.2}}


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("battery:\n  capacity_ah: 2\n  seires: 2", 3, "Did you mean 'series'"),
        ("name: a\nbatery: {capacity_ah: 2}", 2, "Did you mean 'battery'"),
        ("name: a\nbattery: {series: 2}", 2, "'battery.capacity_ah' is missing"),
        ("battery:\n  capacity_ah: 1,500", 2, "1.500 or 1500"),
        ("battery: {capacity_ah: 1,500}", 1, "1.500 or 1500"),
        ("battery:\n  capacity_ah: 1.500,5", 2, "plain number"),
        ("BATTERY:\n  Series: 1\n  Capacity_Ah: -2", 3, "greater than 0"),
        ("battery:\n  series: 1\n  Series: 2", 3, "given twice"),
        ("Name rig\nbattery: {capacity_ah: 2}", 1, "title or a setting"),
        ("A title\n\nbattery: {capacity_ah: 0}", 3, "greater than 0"),
        ("battery: {capacity_ah: 2, 2}", 1, "decimal comma"),
        ("battery:\n  capacity_ah: 2.2 Ah", 2, "without a unit"),
        ("battery:\n  capacity_ah: .nan", 2, "capacity_ah"),
        ("battery:\n  capacity_ah: true", 2, "not true or false"),
        ("battery:\n  capacity_ah:2.2", 1, "space after each colon"),
        ("battery:\n  series:\n\tcapacity_ah: 2", 3, "not tabs"),
        ("name: a\nbattery: {capacity_ah: 2\n", 2, "not valid YAML"),
        ("name: a\nname: b", 2, "given twice"),
        ("name: !!python/object/apply:os.getcwd []", 1, "not allowed"),
        ("# nothing", 1, "empty"),
        ("name: " + "[" * 5000, 1, "nested"),
        ("name: &a [*a]", 1, "aliases"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_errors_name_the_line_and_the_remedy(text, line, words):
    with pytest.raises(InputError) as caught:
        parse_yaml(text, "bench.yaml").validate(BenchFile)
    assert str(caught.value).startswith(f"bench.yaml, line {line}: ")
    assert words in str(caught.value)


def test_aliases_cannot_multiply_without_bound():
    text = "a0: &a0 [1]\n" + "".join(
        f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
    )
    with pytest.raises(InputError, match="aliases"):
        parse_yaml(text, "f")


def test_a_huge_file_is_refused(tmp_path):
    (tmp_path / "big.yaml").write_text("#" * (MAX_BYTES + 1))
    with pytest.raises(InputError, match="larger than"):
        read_yaml(tmp_path / "big.yaml")


BENCH = """name: Rig A
battery: {capacity_ah: 2.2, series: 1}
load:
  driver: rigol-dl3000
  resource: "COM3"
bms:
  bus: {interface: socketcan, channel: Can0}
  send:
    - message: Wake
      signals: {Amps: {live: current, positive: discharge}, AMPS: 1}
limits:
  waive:
    - temperature_max_c
  cell_min_v: 2.75
  cell_max_v: 4.25
  temperature_min_c: -20
  charge_max_a: 0.125
  discharge_max_a: 4.4
"""
FORMS = {
    "capitals": lambda text: re.sub(r"\b[a-z_]+:", lambda key: key[0].upper(), text),
    "choices": lambda text: re.sub(
        r"rigol-dl|discharge\b|socketcan|temperature_max_c", lambda word: word[0].title(), text
    ),
    "commas": lambda text: text.replace(".", ","),
    "tabs": lambda text: text.replace("  ", "\t"),
    "tabs after colons": lambda text: text.replace(": ", ":\t"),
    "quotes": lambda text: text.replace('"COM3"', "“COM3”"),
    "dashes": lambda text: text.replace(" -", " \N{EN DASH}"),
    "title": lambda text: "Battery bench, 3 May 10:30\n=====\n" + text,
    "empty lines": lambda text: text.replace("\n", "\n\t \n"),
    "fence": lambda text: f"```yaml\n{text}```\n",
    "end mark": lambda text: text + "\x1a",
}


@given(st.sets(st.sampled_from(list(FORMS))), st.sampled_from(["utf-8", "utf-16-be", "cp1250"]))
@settings(max_examples=40, deadline=None)
def test_files_as_people_type_them(tmp_path_factory, forms, encoding):
    text = BENCH
    for name, change in FORMS.items():
        text = change(text) if name in forms else text
    path = tmp_path_factory.mktemp("typed") / "bench.yaml"
    path.write_bytes(text.encode(encoding))
    assert read_yaml(path).validate(BenchFile) == parse_yaml(BENCH, "f").validate(BenchFile)


def test_data_and_lines_follow_the_spelling_but_names_stay():
    document = parse_yaml(FORMS["capitals"](BENCH), "f")
    document.validate(BenchFile)
    assert list(document.data["bms"]["send"][0]["signals"]) == ["Amps", "AMPS"]
    assert document.line(("limits", "cell_max_v")) == 15


@pytest.mark.parametrize("value", ["the “big” one", '"a: “b”, c"', "1,5", "a \N{EN DASH} b"])
def test_text_keeps_its_punctuation(value):
    document = parse_yaml(f"name: {value}\nbattery: {{capacity_ah: 2}}", "f")
    assert document.validate(BenchFile).name == value.strip('"')


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Стенд", "cp1251"), ("Łódź", "cp1250"), ("článek", "cp1250"), ("電池", "cp932")],
)
def test_a_code_page_is_not_guessed(tmp_path, name, encoding):
    path = tmp_path / "bench.yaml"
    path.write_bytes(f"# {name}\nname: {name}\n".encode(encoding))
    with pytest.raises(InputError, match=r"line 2: .*Save the file as UTF-8"):
        read_yaml(path)


@pytest.mark.parametrize("encoding", ["cp1250", "cp1251", "cp1252", "cp1253", "cp1257"])
def test_degree_and_micro_survive_any_code_page(tmp_path, encoding):
    path = tmp_path / "bench.yaml"
    path.write_bytes(b"# \xe8\xf8\xe6\n" + "name: 25 °C, 5 µA\n".encode(encoding))
    assert read_yaml(path).data == {"name": "25 °C, 5 µA"}


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Limits:\n  cell_min_v: 2", "'Limits.cell_min_v: 2'"),
        ("chamber:\r\n  min_c: -1", "'chamber.min_c: -1'"),
        ("a:\n  b: 4.", "'a.b: 4.'"),
    ],
)
def test_a_value_that_may_be_cut_short_is_read_and_shown(tmp_path, text, shown):
    (tmp_path / "bench.yaml").write_bytes(text.encode())
    document = read_yaml(tmp_path / "bench.yaml")
    assert document.data == parse_yaml(text + "\n", "f").data
    assert shown in document.warnings[0]


def test_a_file_that_ends_before_a_value_is_refused(tmp_path):
    (tmp_path / "bench.yaml").write_text("a:\n  full_v:")
    with pytest.raises(InputError, match=r"line 2: .*cut short"):
        read_yaml(tmp_path / "bench.yaml")


def test_one_line_of_json_is_read_wherever_its_colons_fall(tmp_path):
    for length in range(250, 300):
        (tmp_path / "a.yaml").write_text(f'{{"name": "{"x" * length}", "limits": {{"max_c": 45}}}}')
        document = read_yaml(tmp_path / "a.yaml")
        assert (document.data["limits"], document.warnings) == ({"max_c": 45}, ())


def test_check_shows_a_limit_that_ends_the_bench_file(cli, tmp_path):
    text = re.sub(r"(?ms)^limits:.*?(?=^\S|\Z)", "", DEFAULT_BENCH.read_text())
    limits = ("cell_min_v: 2.7", "charge_max_a: 3", "discharge_max_a: 5", "cell_max_v: 4.25")
    (tmp_path / "bench.yaml").write_text("\n  ".join([text + "limits:", *limits]))
    (tmp_path / "rest.yaml").write_text("steps: [Rest for 1 s]")
    done = cli("check", "rest.yaml", "--bench", "bench.yaml")
    assert done.returncode == 0, done.stderr
    assert "'limits.cell_max_v: 4.25'" in done.stdout + done.stderr


@pytest.mark.parametrize("text", ["a: 4", "limits: {cell_min_v: 2}", "min_c: 2 # low"])
def test_no_final_line_end_is_otherwise_fine(tmp_path, text):
    (tmp_path / "bench.yaml").write_text(text)
    assert read_yaml(tmp_path / "bench.yaml").data == parse_yaml(text + "\n", "f").data
