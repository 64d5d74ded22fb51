"""What named steps and blocks have measured, and whether that meets a condition."""

import operator
import statistics
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cellbench.profiles.conditions import MAX_AGREEING, Agreement, Comparison, Condition
from cellbench.profiles.envelope import Envelope
from cellbench.profiles.quantities import RESULT_UNITS, Quantity, Reference

_HOLDS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Verdict(NamedTuple):
    expectation: str
    passed: bool
    measured: str


@dataclass
class _Series:
    """Enough of one result's history for any condition, however long the test."""

    first: float
    lowest: float
    highest: float
    count: int = 0
    recent: list[float] = field(default_factory=list)


class Results:
    def __init__(self, envelope: Envelope, state: dict[str, Any] | None = None) -> None:
        self._envelope = envelope
        self._series = {key: _Series(**saved) for key, saved in (state or {}).items()}

    def state(self) -> dict[str, Any]:
        return {key: vars(series).copy() for key, series in self._series.items()}

    def add(self, name: str, results: dict[str, float]) -> None:
        for result, value in results.items():
            series = self._series.setdefault(f"{name}.{result}", _Series(value, value, value))
            series.lowest, series.highest = min(series.lowest, value), max(series.highest, value)
            series.count += 1
            series.recent = [*series.recent[1 - MAX_AGREEING :], value]

    def latest(self) -> dict[str, float]:
        return {key: series.recent[-1] for key, series in self._series.items()}

    def value(self, reference: Reference) -> float | None:
        series = self._find(reference)
        if series is None:
            return None
        return series.first if reference.which == "first" else series.recent[-1]

    def holds_now(self, condition: Condition, passes: int) -> bool:
        """Judge the latest result, after this many passes of a block."""
        if isinstance(condition, Agreement):
            return passes >= condition.last and self._judge_agreement(condition)[0]
        subject = condition.subject._replace(which=condition.subject.which or "last")
        return self._judge_comparison(condition._replace(subject=subject))[0]

    def verdict(self, text: str, condition: Condition) -> Verdict:
        """Judge every result of that name, unless the condition says which."""
        if isinstance(condition, Agreement):
            return Verdict(text, *self._judge_agreement(condition))
        return Verdict(text, *self._judge_comparison(condition))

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
        if series is None or value is None:
            return False, "not measured"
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
        factors = {"capacity": self._envelope.capacity_ah, "V per cell": self._envelope.series}
        return written.value * factors.get(written.unit, 1)


def show(value: float, unit: str) -> str:
    if unit == "%":
        return f"{100 * value:.2f} %"
    if unit in ("Ah", "Wh", "Ohm") and abs(value) < 1:
        return f"{1000 * value:.4g} m{unit}"
    return f"{value:.1f} {unit}" if unit in ("s", "degC") else f"{value:.5g} {unit}"


def describe(name: str, results: dict[str, float]) -> str:
    shown = (f"{key} {show(results[key], unit)}" for key, unit in RESULT_UNITS.items()
             if key in results)  # fmt: skip
    return f"{name}: {', '.join(shown)}"
