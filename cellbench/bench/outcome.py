"""How a run ended."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from cellbench.codes import Code
from cellbench.drivers.outputs import OutputState
from cellbench.drivers.zero_current import CurrentCheck
from cellbench.profiles import Verdict

Ending = Literal["done", "tripped", "stopped"]

_EXIT_CODES = {"done": 0, "tripped": 3, "stopped": 130}
_EXPECTATION_FAILED = 1
_OUTPUT_UNKNOWN = 4


def output_message(role: str, state: OutputState) -> str:
    said = "was read back as off" if state == "off" else "may still be ON"
    return f"the {role} {said}"


def danger_of(outputs: dict[str, OutputState], check: CurrentCheck | None) -> str | None:
    if not (unknown := [role for role, state in outputs.items() if state == "unknown"]):
        return None
    danger = f"the state of the {' and the '.join(unknown)} is unknown"
    return f"{check.message}, so {danger}" if check and check.result == "flowing" else danger


@dataclass(frozen=True)
class Outcome:
    status: Ending
    reason: str
    outputs: dict[str, OutputState]
    duration_s: float
    folder: Path | None  # None if it was stopped before the test began
    code: Code | None = field(kw_only=True)  # None if it is done
    resumable: bool = True
    chamber_is_left_set: bool = False
    results: dict[str, float] = field(default_factory=dict)
    verdicts: list[Verdict] = field(default_factory=list)  # only a complete test is judged
    interrupted: list[str] = field(default_factory=list)  # names, as in `results`
    advice: str | None = None  # a setting that would have avoided the trip
    current_check: CurrentCheck | None = field(default=None, kw_only=True)  # after the shutdown
    untrusted: dict[str, str] = field(default_factory=dict, kw_only=True)  # of `results`, and why
    counted_by: dict[str, float] = field(default_factory=dict, kw_only=True)  # shares of the charge
    is_self_test: bool = field(default=False, kw_only=True)  # judged however it ended
    allows_unjudged: bool = field(default=False, kw_only=True)  # a bench may lack a second meter
    report: Path | None = field(default=None, kw_only=True)  # of a self-test

    @property
    def exit_code(self) -> int:
        if "unknown" in self.outputs.values():
            return _OUTPUT_UNKNOWN
        results = {verdict.passed for verdict in self.verdicts}
        if self.allows_unjudged:
            results.discard(None)
        if self.status == "done" and results - {True}:
            return _EXPECTATION_FAILED
        return _EXIT_CODES[self.status]

    @property
    def danger(self) -> str | None:
        """What to tell the user, if any output is not known to be off."""
        return danger_of(self.outputs, self.current_check)

    def as_json(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "reason": self.reason,
            "code": self.code,
            "advice": self.advice,
            "exit_code": self.exit_code,
            "duration_s": round(self.duration_s, 3),
            "outputs": self.outputs,
            "current_check": self.current_check and self.current_check.as_json(),
            "results": self.results,
            "interrupted": self.interrupted,
            "untrusted": self.untrusted,
            "counted_by": self.counted_by,
            "expectations": [
                each._asdict() | {"passed": bool(each.passed), "judged": each.passed is not None}
                for each in self.verdicts
            ],
        }
