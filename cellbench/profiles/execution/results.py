"""What named steps and blocks have measured, and whether that meets a condition."""

import operator
import statistics
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto
from typing import Any, NamedTuple

from cellbench.profiles.bench_capabilities import BenchCapabilities
from cellbench.profiles.language.conditions import MAX_AGREEING, Agreement, Comparison, Condition
from cellbench.profiles.language.quantities import RESULT_UNITS, Quantity, Reference
from cellbench.runfolder.events import INTERRUPTED, shown_results
from cellbench.wording import by_reason

_NOT_MEASURED = "not measured"
_HOLDS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Interruption(IntEnum):
    """What an interruption has done to a step's results."""

    NONE = 0
    MARKED = 1  # the battery rested longer than the profile says, and all its charge was counted
    UNMEASURED = 2  # it came with power on, so nothing is judged by them


class RunEnding(Enum):
    """Of a run that is resumed."""

    STOPPED = auto()
    TRIPPED = auto()
    UNSEEN = auto()  # an output may have been on while nothing was measured


class Verdict(NamedTuple):
    expectation: str
    passed: bool | None  # None if it was not judged
    measured: str


@dataclass
class _Series:
    """Enough of one result's history for any condition, however long the test.

    The extremes leave out the values that are not to be judged, unless there are no others.
    """

    first: float
    lowest: float
    highest: float
    count: int = 0
    latest_run: int = 0  # which run of its step or block last gave a value
    recent: list[float] = field(default_factory=list)
    unjudged: int = 0
    latest_unjudged: int = 0  # its count
    is_first_unjudged: bool = False
    doubt: str = INTERRUPTED  # why the latest of those is not judged

    def add(self, value: float, doubt: str | None) -> None:
        is_judged, self.doubt = doubt is None, doubt or self.doubt
        if is_judged and self.unjudged == self.count:
            self.lowest = self.highest = value
        elif is_judged:
            self.lowest, self.highest = min(self.lowest, value), max(self.highest, value)
        self.count += 1
        self.recent = [*self.recent[1 - MAX_AGREEING :], value]
        if not is_judged:
            self.unjudged, self.latest_unjudged = self.unjudged + 1, self.count
            self.is_first_unjudged |= self.count == 1


class Results:
    def __init__(
        self, capabilities: BenchCapabilities, state: dict[str, Any] | None = None
    ) -> None:
        self._capabilities = capabilities
        self._runs: dict[str, int] = dict(state["runs"]) if state else {}
        self.interrupted: list[str] = list(state.get("interrupted", ())) if state else []
        self._lost: dict[str, int] = dict(state.get("lost", {})) if state else {}
        saved = state["series"] if state else {}
        self._series = {key: _Series(**each) for key, each in saved.items()}

    def state(self) -> dict[str, Any]:
        series = {key: vars(each).copy() for key, each in self._series.items()}
        runs, lost = dict(self._runs), dict(self._lost)
        return {"runs": runs, "series": series, "interrupted": self.interrupted, "lost": lost}

    def add(
        self,
        name: str,
        results: dict[str, float],
        interruption: int,
        doubts: dict[str, str],
    ) -> None:
        self._runs[name] = self._runs.get(name, 0) + 1
        others = [each for each in self.interrupted if each != name]
        self.interrupted = [*others, name] if interruption else others
        if interruption and "resistance" not in results:
            self._lost[name] = self._lost.get(name, 0) + 1
        for result, value in results.items():
            series = self._series.setdefault(f"{name}.{result}", _Series(value, value, value))
            series.add(value, doubts.get(result))
            series.latest_run = self._runs[name]

    def latest(self) -> dict[str, float]:
        return {key: series.recent[-1] for key, series in self._series.items()}

    def untrusted(self) -> dict[str, str]:
        every = self._series.items()
        return {key: each.doubt for key, each in every if each.latest_unjudged == each.count}

    def value(self, reference: Reference) -> float | None:
        series = self._find(reference)
        if series is None:
            return None
        if reference.which == "first":
            return series.first
        return series.recent[-1] if series.latest_run == self._runs[reference.name] else None

    def capacities_ah(self) -> dict[str, float]:
        found = {name: self.value(Reference(name, "capacity")) for name in self._runs}
        return {name: capacity_ah for name, capacity_ah in found.items() if capacity_ah}

    def holds_now(self, condition: Condition, passes: int) -> bool:
        """Judge the latest result, after this many passes of a block."""
        if isinstance(condition, Agreement):
            return passes >= condition.last and self._judge_agreement(condition)[0]
        subject = condition.subject._replace(which=condition.subject.which or "last")
        return self._judge_comparison(condition._replace(subject=subject))[0]

    def verdict(self, text: str, condition: Condition) -> Verdict:
        """Judge every result of that name, unless the condition says which."""
        if isinstance(condition, Agreement):
            passed, measured = self._judge_agreement(condition)
            doubt = self.doubt_now(condition)
        else:
            passed, measured = self._judge_comparison(condition)
            subject, series = condition.subject, self._find(condition.subject)
            doubt = self._doubt_of_bounds(condition)
            if subject.which:
                doubt = doubt or self._doubt(subject)
            elif series and series.unjudged and (passed or series.unjudged == series.count):
                # The others can still fail it.
                how_many = f"{series.unjudged}{' ' if series.doubt == INTERRUPTED else ' times, '}"
                doubt = how_many * (series.count > 1) + series.doubt
            is_wanting = measured == _NOT_MEASURED or (passed and not subject.which)
            if is_wanting and self._lost_count(subject):
                doubt = doubt or INTERRUPTED
        return (
            Verdict(text, None, f"{measured} ({doubt})")
            if doubt
            else Verdict(text, passed, measured)
        )

    def doubt_now(self, condition: Condition) -> str | None:
        """Say why a result that `holds_now` reads is not to be judged."""
        if isinstance(condition, Agreement):
            return self._doubt(condition.subject, condition.last)
        return self._doubt(condition.subject) or self._doubt_of_bounds(condition)

    def _lost_count(self, reference: Reference) -> int:
        """An interrupted pulse gives no resistance, which is no fault of the battery."""
        return self._lost.get(reference.name, 0) if reference.result == "resistance" else 0

    def _doubt_of_bounds(self, condition: Comparison) -> str | None:
        doubts = (self._doubt(each.of) for _, each in condition.bounds if each.of)
        return next(filter(None, doubts), None)

    def _doubt(self, reference: Reference, last: int = 1) -> str | None:
        if not ((series := self._find(reference)) and series.unjudged):
            return None
        if reference.which == "first":
            return series.doubt if series.is_first_unjudged else None
        return series.doubt if series.count - series.latest_unjudged < last else None

    def _find(self, reference: Reference) -> _Series | None:
        return self._series.get(f"{reference.name}.{reference.result}")

    def _judge_agreement(self, condition: Agreement) -> tuple[bool, str]:
        series = self._find(condition.subject)
        if series is None or series.count < condition.last:
            return False, f"measured {series.count if series else 0} times"
        values = series.recent[-condition.last :]
        mean = abs(statistics.fmean(values))
        spread = (max(values) - min(values)) / mean if mean else 1.0
        return spread <= condition.share, f"within {100 * spread:.2f} %"

    def _judge_comparison(self, condition: Comparison) -> tuple[bool, str]:
        subject = condition.subject
        series, value = self._find(subject), self.value(subject)
        runs = self._runs.get(subject.name, 0)
        if series and not subject.which and series.count + self._lost_count(subject) < runs:
            return False, f"measured only {series.count} of {runs} times"
        if series is None or value is None:
            return False, _NOT_MEASURED
        values, measured = [value], show(value, subject.unit)
        if series.count > 1 and not subject.which:
            values = [series.lowest, series.highest]
            shown = " to ".join(show(each, subject.unit) for each in values)
            measured = f"{shown}, {series.count} times"
        passed = True
        for sign, written in condition.bounds:
            if (bound := self._bound(written)) is None:
                return False, f"{written.of} was not measured"
            passed &= all(_HOLDS[sign](each, bound) for each in values)
        return passed, measured

    def _bound(self, written: Quantity) -> float | None:
        if written.of:
            whole = self.value(written.of)
            return None if whole is None else whole * written.value
        factors = {
            "capacity": self._capabilities.capacity_ah,
            "V per cell": self._capabilities.series,
        }
        return written.value * factors.get(written.unit, 1)


def show(value: float, unit: str) -> str:
    if unit == "%":
        return f"{100 * value:.2f} %"
    if unit in ("Ah", "Wh", "Ohm") and abs(value) < 1:
        return f"{1000 * value:.4g} m{unit}"
    return f"{value:.1f} {unit}" if unit in ("s", "degC") else f"{value:.5g} {unit}"


def describe(
    name: str, results: dict[str, float], is_interrupted: bool, doubts: dict[str, str]
) -> str:
    shown = (f"{key} {show(results[key], unit)}" for key, unit in RESULT_UNITS.items()
             if key in shown_results(results))  # fmt: skip
    mark = " (interrupted)" if is_interrupted else ""
    remarks = by_reason(doubts, but=INTERRUPTED if is_interrupted else "")
    return f"{name}{mark}: {', '.join(shown) or 'nothing was measured'}" + "".join(
        f". Not trusted: {each}" for each in remarks
    )
