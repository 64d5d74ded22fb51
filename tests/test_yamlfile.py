import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellbench.bench.settings import BenchFile
from cellbench.errors import InputError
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
        ("battery:\n  capacity_ah: 2,2", 2, "decimal point: 2.2"),
        ("battery: {capacity_ah: 2,2}", 1, "decimal comma"),
        ("battery:\n  capacity_ah: 2.2 Ah", 2, "without a unit"),
        ("battery:\n  capacity_ah: .nan", 2, "capacity_ah"),
        ("battery:\n  capacity_ah: true", 2, "not true or false"),
        ("battery:\n  capacity_ah:2.2", 1, "space after each colon"),
        ("battery:\n\tcapacity_ah: 2", 2, "not tabs"),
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
