"""The `cellbench` command. Commands import what they need when they run, so help is quick."""

import io
import logging
import os
import sys
from typing import Annotated

import typer

from cellbench import __version__
from cellbench.cli.check import check
from cellbench.cli.compare import compare
from cellbench.cli.convert import convert
from cellbench.cli.dbc import dbc
from cellbench.cli.demo import demo
from cellbench.cli.estimate import estimate
from cellbench.cli.estimators import estimators
from cellbench.cli.export import export
from cellbench.cli.fit import fit
from cellbench.cli.hppc import hppc
from cellbench.cli.init import init
from cellbench.cli.monitor import monitor
from cellbench.cli.off import off
from cellbench.cli.predict import predict
from cellbench.cli.probe import probe
from cellbench.cli.profiles import profiles
from cellbench.cli.report import report
from cellbench.cli.run import resume, run
from cellbench.cli.schema import schema
from cellbench.cli.serve import serve
from cellbench.cli.sim import sim
from cellbench.cli.steer import answer, continue_, pause, stop
from cellbench.errors import CellbenchError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"cellbench {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Run battery tests, fit cell models and estimate state of charge.

    Example: cellbench demo
    """


app.command()(demo)
app.command()(init)
app.command()(run)
app.command()(check)
app.command()(profiles)
app.command()(schema)
app.command()(probe)
app.command()(dbc)
app.command()(monitor)
app.command()(pause)
app.command("continue")(continue_)
app.command()(answer)
app.command()(stop)
app.command()(off)
app.command()(resume)
app.command()(serve)
app.command()(sim)
app.command()(hppc)
app.command()(fit)
app.command()(predict)
app.command()(export)
app.command()(estimate)
app.command()(estimators)
app.command()(compare)
app.command()(convert)
app.command()(report)


def main() -> None:
    # Our matrices are small, and spinning BLAS threads would compete with a running test.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Windows pipes use a code page
    if sys.stderr and sys.stderr.isatty():  # someone is waiting, and is told what for
        notices = logging.getLogger("cellbench.estimators")
        notices.setLevel(logging.INFO)
        notices.addHandler(logging.StreamHandler())
    try:
        app(prog_name="cellbench")
    except CellbenchError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
