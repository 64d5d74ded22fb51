"""An output is what its name says, and a binary file is named where text is wanted."""

import gzip
import random
from pathlib import Path

import polars as pl
import pytest
from typer.testing import CliRunner

import cellbench
from cellbench.cli.app import app
from cellbench.dbc.draft.bms_section import draft_section
from cellbench.errors import InputError
from cellbench.logs import labels
from cellbench.yamlfile import read_yaml

MODEL = "samsung-icr18650-22f"
LOG = "time_s,current_a,voltage_v,mode\n0,0,3.9,=rest\n1,-1,3.85,discharge\n2,-1,3.84,discharge\n"
DBC = 'BO_ 1 P: 4 B\n SG_ V : 0|16@1+ (0.1,0) [0|0] "V" X\n SG_ I : 16|16@1- (1,0) [0|0] "A" X\n'
BENCH = """battery: {capacity_ah: 2}
bms: {dbc: p.dbc, signals: {voltage: P.V, current: {signal: P.I, positive: charge}}}
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False)


@pytest.mark.parametrize(
    "command",
    [
        *(f"convert absent -o x.{end}" for end in ("xlsx", "JSON", "mat", "parquet.gz", "csv.zip")),
        *(f"report absent -o x.{end}" for end in ("pdf", "csv", "html.gz")),
        "fit absent -o x.csv",
        "estimate absent --model absent -o x.html",
        "predict absent --model absent --initial-soc 1 -o x.xlsx",
        "hppc absent --capacity 2 -o x.pdf",
        "hppc absent --capacity 2 --pulses x.xlsx",
        "export absent --to csv -o x.xlsx",
        "export absent --to thevenin -o x.py --reduced x.csv",
        "schema bench -o x.html",
        "profiles hppc -o x.json",
        "init -o x.json",
    ],
)
def test_a_name_that_cannot_be_honoured_is_refused_before_any_work(run, tmp_path, command):
    with pytest.raises(InputError, match="cannot be written as"):
        run(command)
    assert not list(tmp_path.iterdir())


def test_save_model_follows_the_same_rule(tmp_path):
    model = cellbench.load_model(MODEL)
    with pytest.raises(InputError, match=r"\.json"):
        cellbench.save_model(model, tmp_path / "cell.mat")
    cellbench.save_model(model, tmp_path / "cell.v2")
    assert cellbench.load_model(tmp_path / "cell.v2").capacity_ah == model.capacity_ah


@pytest.mark.parametrize("source", ["log.csv", "can.log --bench bench.yaml"])
def test_a_table_is_written_as_its_name_says(run, source):
    frames = "".join(f"({n / 10}) can0 001#2700ffff\n" for n in range(3))
    for name, text in {
        "log.csv": LOG,
        "can.log": frames,
        "p.dbc": DBC,
        "bench.yaml": BENCH,
    }.items():
        Path(name).write_text(text)
    for name in ("x.csv", "x.txt", "x", "x.dat", "x.csv.gz", "x.tsv", "x.parquet", "x.PQ"):
        run(f"convert {source} -o {name}")
    text = Path("x.csv").read_bytes()
    assert {Path(name).read_bytes() for name in ("x.txt", "x", "x.dat")} == {text}
    assert gzip.decompress(Path("x.csv.gz").read_bytes()) == text
    assert Path("x.tsv").read_bytes() == text.replace(b",", b"\t")
    for name in ("x.parquet", "x.PQ"):
        table, plain = pl.read_parquet(name), pl.read_csv(text)
        assert table.columns == plain.columns
        assert table[labels.CURRENT].to_list() == plain[labels.CURRENT].to_list()
        assert cellbench.read_log(name).voltage_v[0] == 3.9
    assert source != "log.csv" or table[labels.STEP_TYPE][0] == "=rest"
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("reader", [read_yaml, cellbench.load_model, lambda p: draft_section([p])])
@pytest.mark.parametrize(("head", "kind"), [(b"%PDF-1.4", "a PDF"), (b"", "a binary file")])
def test_a_binary_file_is_named_where_text_is_wanted(tmp_path, reader, head, kind):
    (tmp_path / "file").write_bytes(head + random.Random(1).randbytes(3000))
    with pytest.raises(InputError, match=f"this is {kind}"):
        reader(tmp_path / "file")
