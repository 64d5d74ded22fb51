"""How a run ended."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from cellbench.drivers.outputs import OutputState

Ending = Literal["done", "tripped", "stopped"]

_EXIT_CODES = {"done": 0, "tripped": 3, "stopped": 130}
_OUTPUT_UNKNOWN = 4


@dataclass(frozen=True)
class Outcome:
    status: Ending
    reason: str
    outputs: dict[str, OutputState]
    duration_s: float
    folder: Path | None  # None if it was stopped before the test began
    resumable: bool = True

    @property
    def exit_code(self) -> int:
        return _OUTPUT_UNKNOWN if "unknown" in self.outputs.values() else _EXIT_CODES[self.status]

    def as_json(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "reason": self.reason,
            "exit_code": self.exit_code,
            "duration_s": round(self.duration_s, 3),
            "outputs": self.outputs,
        }
