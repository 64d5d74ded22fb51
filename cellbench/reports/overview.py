"""What was tested, with what, and how it ended."""

from datetime import datetime

from cellbench.logs import Log
from cellbench.reports.markup import Html, banner, facts, join, table
from cellbench.reports.record import run_table, run_text, run_value

_STATUSES = {
    "done": ("good", "Done."),
    "tripped": ("bad", "Tripped."),
    "stopped": ("warning", "Stopped."),
}


def outcome(log: Log) -> Html:
    if log.run is None:
        return Html()
    if not run_table(log, "outcome"):
        return banner(
            "warning",
            "No outcome is recorded.",
            "The run is still going, or its controller ended abruptly. An output may be on.",
        )
    status = run_text(log, "outcome", "status")
    tone, heading = _STATUSES.get(status, ("warning", f"Ended: {status}."))
    if failed := sum(verdict == "FAIL" for verdict, _, _ in _verdicts(log)):
        tone, heading = "bad", f"Done, but {failed} of {len(_verdicts(log))} expectations failed."
    reason = run_text(log, "outcome", "reason").rstrip(".")
    text = f"{reason[:1].upper()}{reason[1:]}." if reason else ""
    outputs = run_table(log, "outcome", "outputs")
    unknown = ", ".join(role for role, state in outputs.items() if state != "off")
    if unknown:
        alarm = banner("bad", f"Not confirmed off: {unknown}.", "Check the bench.")
        return join([alarm, banner(tone, heading, text)])
    return banner(tone, heading, f"{text} Every output read back as off." if outputs else text)


def simulated(log: Log) -> Html:
    if not run_value(log, "simulated"):
        return Html()
    return banner("plain", "Simulated.", "No real battery or instrument took part.")


def expectation_table(log: Log) -> Html:
    rows = _verdicts(log)
    return table(("Result", "Expectation", "Measured"), rows, prose=[0, 1, 2]) if rows else Html()


def _verdicts(log: Log) -> list[tuple[str, str, str]]:
    verdicts = run_value(log, "outcome", "expectations")
    return [
        ("pass" if v.get("passed") else "FAIL", str(v.get("expectation")), str(v.get("measured")))
        for v in (verdicts if isinstance(verdicts, list) else [])
        if isinstance(v, dict)
    ]


def setup_facts(log: Log) -> Html:
    limits = run_table(log, "bench", "limits")
    return facts(
        [
            ("Log", f"{log.source.resolve().name}, {len(log.time_s):,} rows"),
            ("Started", _started(log)),
            ("Profile", run_text(log, "profile", "name")),
            ("Bench", run_text(log, "bench", "name")),
            ("Battery", battery(log)),
            ("Cell model", run_text(log, "model", "name")),
            ("Estimators", _listed(run_value(log, "estimators"))),
            *(
                (role.capitalize(), _instrument(log, role))
                for role in run_table(log, "instruments")
            ),
            ("Limits", _listed([f"{k}: {_listed(v)}" for k, v in limits.items() if _listed(v)])),
            ("Software", _listed([f"{k} {v}" for k, v in run_table(log, "versions").items()])),
        ]
    )


def battery(log: Log) -> str:
    capacity, empty, full = (
        run_text(log, "bench", "battery", key) for key in ("capacity_ah", "empty_v", "full_v")
    )
    parts = [
        f"{log.series} cells in series" if log.series > 1 else "1 cell" if log.run else "",
        capacity and f"{capacity} Ah",
        empty and full and f"{empty} to {full} V per cell",
    ]
    return ", ".join(filter(None, parts))


def _started(log: Log) -> str:
    text = run_text(log, "started")
    try:
        return f"{datetime.fromisoformat(text):%Y-%m-%d %H:%M:%S %Z}".rstrip()
    except ValueError:
        return text


def _instrument(log: Log, role: str) -> str:
    parts = (run_text(log, "instruments", role, key) for key in ("identity", "driver", "resource"))
    return " · ".join(filter(None, parts))


def _listed(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return "" if value is None else str(value)
