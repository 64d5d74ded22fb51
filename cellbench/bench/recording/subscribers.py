"""Those who watch a run."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol, runtime_checkable

from cellbench.bench.estimation.live import LiveEstimates
from cellbench.estimators import Estimate, Pack
from cellbench.profiles import StepInfo
from cellbench.runfolder.description import Prompt
from cellbench.runfolder.events import Event
from cellbench.sample import Channel, Flow, Sample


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
    restart_within_s: float | None = None  # while the test waits to restart by itself
    sensors: tuple[tuple[Channel, float], ...] = ()  # the meters' channels, with their readings
    prompt: Prompt | None = None
    has_misfit: bool = False  # the voltage has contradicted the model
    totals: Flow | None = None  # since the start, where the record has them


class Subscriber(Protocol):
    """Called on the control loop, so it must hand anything slow to a thread of its own."""

    def __call__(self, news: Event | Status, /) -> None: ...


@runtime_checkable
class SampleSubscriber(Subscriber, Protocol):
    """One that also wants every sample, whatever the logging period."""

    def take_sample(self, sample: Sample, step_count: int, estimates: LiveEstimates) -> None: ...


class Subscribers:
    """Each that fails is dropped, and a warning is returned for it."""

    def __init__(self, subscribers: Iterable[Subscriber]) -> None:
        self._subscribers = list(subscribers)
        self._of_samples = [s for s in self._subscribers if isinstance(s, SampleSubscriber)]

    def tell(self, news: Event | Status) -> list[str]:
        warnings = []
        for subscriber in tuple(self._subscribers):
            try:
                subscriber(news)
            except Exception as error:
                warnings.append(self._drop(subscriber, error))
        return warnings

    def tell_sample(self, sample: Sample, step_count: int, estimates: LiveEstimates) -> list[str]:
        warnings = []
        for subscriber in self._of_samples:
            try:
                subscriber.take_sample(sample, step_count, estimates)
            except Exception as error:
                warnings.append(self._drop(subscriber, error))
        return warnings

    def _drop(self, subscriber: Subscriber, error: Exception) -> str:
        self._subscribers.remove(subscriber)
        self._of_samples = [each for each in self._of_samples if each is not subscriber]
        return f"a subscriber failed and was dropped: {error!r}"
