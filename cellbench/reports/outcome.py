"""How a run ended, and whether it met its expectations."""

from cellbench.codes import Code
from cellbench.jsonfile import as_text
from cellbench.logs import Log
from cellbench.reports.markup import Html, aside, banner, join, shortened, table, tag
from cellbench.reports.procedure import written_expectations
from cellbench.reports.quantities import clock
from cellbench.reports.record import (
    as_list,
    is_monitor,
    is_self_test,
    run_table,
    run_text,
    run_value,
)
from cellbench.runfolder.events import Event
from cellbench.wording import counted, sentence

_STATUSES = {
    "done": ("good", "Done."),
    "tripped": ("bad", "Tripped."),
    "stopped": ("warning", "Stopped."),
}


def outcome(log: Log, events: list[Event]) -> Html:
    if log.run is None:
        return Html()
    ending = _ending(log) if run_table(log, "outcome") else _no_ending(log, events)
    return join([ending, _interruptions(log, events), _restarts(events), _misfit(events)])


def simulated(log: Log) -> Html:
    if not run_value(log, "simulated"):
        return Html()
    return banner("plain", "Simulated.", "No real battery or instrument took part.")


def expectation_table(log: Log) -> Html:
    if verdicts := _verdicts(log):
        rows = [(_badge(passed), *texts) for passed, *texts in verdicts]
        subject = "Check" if is_self_test(log) else "Expectation"
        return table(("Result", subject, "Measured"), shortened(rows), prose=[0, 1, 2])
    written = [("not judged", text) for text in written_expectations(log)]
    if not written:
        return Html()
    return join(
        [
            aside("Only a complete test is judged."),
            table(("Result", "Expectation"), shortened(written), prose=[0, 1]),
        ]
    )


def _ending(log: Log) -> Html:
    status = run_text(log, "outcome", "status")
    tone, heading = _STATUSES.get(status, ("warning", f"Ended: {status or 'unknown'}."))
    if status == "stopped" and is_monitor(log):  # the usual way for it to end
        tone = "plain"
    if status == "done" and (verdicts := _verdicts(log)):
        heading, noun = "Done, and every expectation was met.", "expectation"
        if is_self_test(log):
            heading, noun = "Done, and every check passed.", "check"
        total = counted(len(verdicts), noun)
        if unjudged := sum(passed is None for passed, _, _ in verdicts):
            tone = "warning"
            heading = f"Done, but {unjudged} of {total} could not be judged."
        if failed := sum(passed is False for passed, _, _ in verdicts):
            tone = "bad"
            heading = f"Done, but {failed} of {total} failed."
    text = sentence(run_text(log, "outcome", "reason"))
    if text.startswith(f"{heading[:-1]} "):  # "Stopped by the operator." says it all
        heading, text = text, ""
    text = f"{text} {run_text(log, 'outcome', 'advice')}".strip()
    outputs = run_table(log, "outcome", "outputs")
    measured = sentence(run_text(log, "outcome", "current_check", "message"))
    if unknown := ", ".join(role for role, state in outputs.items() if state != "off"):
        advice = "Check the bench."
        if run_text(log, "outcome", "current_check", "result") == "flowing":
            advice = f"{measured} Disconnect the battery by hand."
        alarm = banner("bad", f"Not confirmed off: {unknown}.", advice)
        return join([alarm, banner(tone, heading, text)])
    if outputs:
        text = f"{text} Every output read back as off. {measured}".strip()
    return banner(tone, heading, text)


def _no_ending(log: Log, events: list[Event]) -> Html:
    text = f"The record reaches {clock(log.time_s[-1])}."
    if events and events[-1]["kind"] == "guard":
        return banner("bad", "Ended abruptly.", f"{sentence(events[-1]['message'])} {text}")
    if is_monitor(log):
        text += " The monitor was still going when this was written, or had ended abruptly."
    else:
        text += (
            " The run was still going when this was written, or its controller had ended"
            " abruptly. An output may be on."
        )
    return banner("warning", "No outcome is recorded.", text)


def _interruptions(log: Log, events: list[Event]) -> Html:
    """The outcome is that of the last resumption alone, and must not hide a trip before it."""
    trips = [event for event in events if event["kind"] == "trip"]
    if run_text(log, "outcome", "status") == "tripped":
        trips = trips[:-1]
    text = ""
    if trips:
        text = (
            f"It had {counted(len(trips), 'earlier trip')}, the last at "
            f"{clock(trips[-1]['time_s'])}: {trips[-1]['message'].rstrip('.')}."
        )
    if resumed := as_list(run_value(log, "resumed")):
        how_often = "once" if len(resumed) == 1 else f"{len(resumed):,} times"
        return banner("warning", "Interrupted.", f"The run was resumed {how_often}. {text}")
    return banner("warning", "Tripped.", sentence(trips[-1]["message"])) if trips else Html()


def _restarts(events: list[Event]) -> Html:
    if not (restarts := [event for event in events if event["kind"] == "restart"]):
        return Html()
    how_often = "once" if len(restarts) == 1 else f"{len(restarts):,} times"
    text = f"The test switched off and restarted by itself {how_often}; the events say why."
    return banner("warning", "Interrupted.", text)


def _misfit(events: list[Event]) -> Html:
    if not (found := [event for event in events if event.get("code") == Code.MODEL_MISFIT]):
        return Html()
    text = f"From {clock(found[0]['time_s'])} on, {found[-1]['message']}"
    return banner("warning", "The SoC is in doubt.", text)


def _badge(passed: bool | None) -> Html:
    if passed is None:
        return tag("strong", "not judged")
    return tag("strong", "pass" if passed else "FAIL", class_="passed" if passed else "failed")


def _verdicts(log: Log) -> list[tuple[bool | None, str, str]]:
    """One that is damaged has not passed."""
    listed = as_list(run_value(log, "outcome", "expectations"))
    return [
        (
            None if v.get("judged") is False else v.get("passed") is True,
            as_text(v.get("expectation")),
            as_text(v.get("measured")),
        )
        for v in (v if isinstance(v, dict) else {"expectation": v} for v in listed)
    ]
