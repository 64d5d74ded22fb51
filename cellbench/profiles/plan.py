"""A profile fitted to a bench."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from cellbench.profiles.bench_capabilities import BenchCapabilities
from cellbench.profiles.forecast import Outlook, look_ahead
from cellbench.profiles.language.conditions import Condition
from cellbench.profiles.steps import Block


class Expectation(NamedTuple):
    text: str
    condition: Condition


@dataclass(frozen=True)
class Plan:
    name: str
    capabilities: BenchCapabilities
    root: Block
    expectations: tuple[Expectation, ...]
    peak_charge_a: float
    peak_discharge_a: float
    warnings: list[str]

    @property
    def soaks_c(self) -> list[float]:
        return [step.soak.temperature_c for step in self.root.steps() if step.soak]

    def outline(self) -> list[str]:
        """Return a line for each step and block, indented as in the file."""
        return list(_outline(self.root, ""))

    def outlook(self, initial_soc: float | None) -> Outlook:
        """A battery in an unknown state is taken to be half full."""
        return look_ahead(self.root, self.capabilities, initial_soc)


def _outline(block: Block, indent: str) -> Iterator[str]:
    for item in block.items:
        if isinstance(item, Block):
            yield f"{indent}{item.text}:"
            yield from _outline(item, indent + "  ")
        elif item.level and item.unit == "A":
            basis = ", were that the rated capacity" if item.level_of else ""
            yield f"{indent}{item.text}  ({item.level:.4g} A{basis})"
        else:
            yield f"{indent}{item.text}"
