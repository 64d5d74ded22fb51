import subprocess
import sys


def test_the_help_needs_no_heavy_library():
    code = "import sys, cellbench.cli.app; print(*sys.modules)"
    imported = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "typer" in imported
    assert not imported & {"numpy", "pydantic", "can", "pyvisa", "aiohttp", "polars"}
