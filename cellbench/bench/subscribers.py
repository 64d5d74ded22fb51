"""Those who watch a run."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

from cellbench.estimators import Estimate, Pack
from cellbench.profiles import StepInfo
from cellbench.sample import Sample

Event = dict[str, Any]  # as in events.jsonl


class Status(NamedTuple):
    sample: Sample
    step: StepInfo
    remaining_s: float
    net_ah: float
    estimates: dict[str, Estimate]
    paused: bool
    age_s: float  # of the sample
    is_stale: bool
    cells_are_extremes: bool
    pack: Pack | None = None  # by the first estimator, where every cell's voltage is measured


class Subscriber(Protocol):
    """Called on the control loop, so it must hand anything slow to a thread of its own."""

    def __call__(self, news: Event | Status, /) -> None: ...


class Subscribers:
    def __init__(self, subscribers: Iterable[Subscriber]) -> None:
        self._subscribers = list(subscribers)

    def tell(self, news: Event | Status) -> list[str]:
        """Drop each subscriber that fails, and return a warning for it."""
        warnings = []
        for subscriber in tuple(self._subscribers):
            try:
                subscriber(news)
            except Exception as error:
                self._subscribers.remove(subscriber)
                warnings.append(f"a subscriber failed and was dropped: {error!r}")
        return warnings
