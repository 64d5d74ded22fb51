"""`cellbench run` and `resume`."""

import os
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellbench.cli.estimators import NAME_HELP
from cellbench.cli.mqtt_options import broadcast_of, with_mqtt_options
from cellbench.errors import InputError
from cellbench.options import check_range
from cellbench.os_signals import ignore_stop_signals, pause_signal, stop_signals

if TYPE_CHECKING:
    from cellbench.bench.outcome import Outcome
    from cellbench.mqtt.settings import MqttSettings
    from cellbench.profiles import Profile, Verdict
    from cellbench.session.start import RunRequest

ProfileArgument = Annotated[
    str, typer.Argument(metavar="PROFILE", help="A profile file, or a built-in name such as hppc.")
]
BenchOption = Annotated[
    Path | None,
    typer.Option("--bench", metavar="BENCH", help="A bench file. Default: a simulated cell."),
]
OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The record's folder. Default: new, in runs/.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="A parameter of the profile; repeat for more."
    ),
]
EstimatorsOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help=f"A live estimator; repeat for several: {NAME_HELP}"),
]
InitialSocOption = Annotated[
    float | None,
    typer.Option(metavar="Z", help="Where the estimators start, 0 to 1. Default: by voltage."),
]
TraceOption = Annotated[
    bool, typer.Option("--trace", help="Record every SCPI exchange in trace.log.")
]


@with_mqtt_options
def run(
    profile: ProfileArgument,
    bench: BenchOption = None,
    out: OutOption = None,
    settings: SetOption = None,
    estimator: EstimatorsOption = None,
    initial_soc: InitialSocOption = None,
    trace: TraceOption = False,
    mqtt: "MqttSettings | None" = None,
) -> None:
    """Run a profile on a bench, and record it.

    Example: cellbench run hppc --bench bench.yaml --out runs/cell-7
    """
    from cellbench.session.start import RunRequest, run_folder
    from cellbench.session.wiring import load_bench

    steps = read_profile(profile, settings)
    check_range("initial_soc", initial_soc)
    setup = load_bench(bench)
    with run_folder(out, steps.name) as folder:
        estimators = tuple(estimator or ())
        perform(RunRequest(setup, steps, folder, estimators, initial_soc, trace=trace), mqtt)


@with_mqtt_options
def resume(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run's folder.")],
    bench: Annotated[
        Path | None,
        typer.Option("--bench", metavar="BENCH", help="The bench file, if it has had to change."),
    ] = None,
    trust_battery: Annotated[
        bool,
        typer.Option("--trust-battery", help="Go on even if the battery seems to have changed."),
    ] = False,
    trace: TraceOption = False,
    mqtt: "MqttSettings | None" = None,
) -> None:
    """Go on with a run that was stopped, tripped or killed.

    Example: cellbench resume runs/cell-7
    """
    from cellbench.session.start import RunRequest
    from cellbench.yamlfile import read_yaml

    document = read_yaml(bench) if bench else None
    perform(RunRequest.resuming(folder, document, trust_battery=trust_battery, trace=trace), mqtt)


def read_profile(name: str, settings: list[str] | None) -> "Profile":
    from cellbench.profiles import load_profile

    values = {}
    for setting in settings or ():
        key, _, value = (part.strip() for part in setting.partition("="))
        if not (key and value):
            remedy = 'Write --set NAME=VALUE, such as --set rest=10min or --set "rest=10 min".'
            raise InputError(f"--set {setting:.100} gives no name and value", remedy)
        values[key] = value
    return load_profile(name, values)


def summary(outcome: "Outcome") -> str:
    from cellbench.runfolder.events import INTERRUPTED
    from cellbench.wording import by_reason, clock_time, printable, sentence

    heading = {"done": "Done", "tripped": "TRIPPED", "stopped": "Stopped"}[outcome.status]
    reason = printable(outcome.reason).removeprefix("stopped ").rstrip(".")
    lines = [f"{heading} after {clock_time(outcome.duration_s)}: {reason}."]
    if outcome.danger:
        lines.append(f"DANGER: {outcome.danger}. Disconnect the battery by hand.")
    elif outcome.outputs:
        lines.append("Every output was read back as off.")
        if outcome.current_check:
            lines.append(sentence(outcome.current_check.message))
    lines += filter(None, [outcome.advice])
    if outcome.chamber_is_left_set:
        lines.append("The chamber may still be at the test's temperature. Set it back by hand.")
    if names := [name for name in outcome.interrupted if name != "test"]:
        lines.append(printable(f"Interrupted, and marked in the results: {', '.join(names)}."))
    lines += [
        printable(f"Not trusted: {each}.") for each in by_reason(outcome.untrusted, INTERRUPTED)
    ]
    lines += map(printable, _verdict_table(outcome.verdicts, outcome.is_self_test))
    passes = {each.passed for each in outcome.verdicts}
    if outcome.is_self_test and None in passes:
        lines.append(
            "The bench is only partly tested: a check that was not judged has not passed."
            if outcome.allows_unjudged or False in passes
            else "The self-test has not passed: it confirmed no current."
        )
    if outcome.folder:
        lines.append(f"Record: {outcome.folder}")
        if outcome.report:
            lines.append(f"Report, with the trace: {outcome.report}")
        elif outcome.is_self_test:
            lines.append(f"For a report: cellbench report {outcome.folder} -o self-test.html")
        if outcome.status != "done" and outcome.resumable:
            lines.append(f"To go on later: cellbench resume {outcome.folder}")
    return "\n".join(lines)


def _verdict_table(verdicts: "list[Verdict]", is_self_test: bool) -> list[str]:
    if not verdicts:
        return []
    width = max(len(each.expectation) for each in verdicts)
    passed = sum(bool(each.passed) for each in verdicts)
    words = [{True: "pass", False: "FAIL", None: "not judged"}[each.passed] for each in verdicts]
    rows = [
        f"  {word:<{max(map(len, words))}}  {each.expectation:<{width}}  {each.measured}"
        for word, each in zip(words, verdicts, strict=True)
    ]
    if is_self_test:
        failed, unjudged = words.count("FAIL"), words.count("not judged")
        return [f"Self-test: {passed} passed, {failed} failed, {unjudged} not judged.", *rows]
    return [f"{passed} of {len(verdicts)} expectations met:", *rows]


def perform(
    request: "RunRequest", mqtt: "MqttSettings | None" = None, is_last: bool = True
) -> "Outcome":
    """Run it under the operator's signals. Exit, unless it is done and more is to come.

    With more to come, its steps are not listed.
    """
    from cellbench.cli.display import Display
    from cellbench.session.start import RunHandle, start

    display = Display(steps=is_last)
    broadcast, subscribers = broadcast_of(mqtt, request, display)

    def attend(handle: RunHandle) -> None:
        signals.enter_context(stop_signals(handle.stop))
        if request.profile:
            signals.enter_context(pause_signal(handle.set_paused))
        display.take_answers(handle.answer, request.folder)
        audience.enter_context(display)
        if broadcast:
            audience.enter_context(broadcast.of(handle))

    with ExitStack() as signals:
        with ExitStack() as audience:
            outcome = start(request, subscribers, on_accepted=attend).wait()
        if is_last or outcome.exit_code:
            finish(outcome)
    return outcome


def finish(outcome: "Outcome") -> None:
    """Say how it ended, and exit with its code even if the terminal has gone or stalls."""
    from cellbench.cli.display import say_last

    ignore_stop_signals()  # a second Ctrl-C must not change the code
    if not say_last(summary(outcome), sys.stderr if outcome.exit_code > 1 else sys.stdout):
        os._exit(outcome.exit_code)  # an orderly exit would wait for the reader too
    raise typer.Exit(outcome.exit_code)
