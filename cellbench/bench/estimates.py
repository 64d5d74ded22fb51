"""The estimators of a live run, side by side. One that fails is dropped; the test goes on."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from cellbench.bench.config import Bench
from cellbench.estimators import Estimate, make_estimator
from cellbench.logs import labels
from cellbench.models import CellModel
from cellbench.sample import Sample, known


def _capacity_only(capacity_ah: float) -> CellModel:
    """Counting from a given SoC reads nothing of a model but its capacity."""
    ends = (0.0, 1.0)
    return CellModel("capacity only", capacity_ah, 1.0, 0.0, ends, (ends,), ends, ((0.0, 0.0),), ())


class LiveEstimates:
    def __init__(
        self,
        bench: Bench,
        names: Sequence[str],
        initial_soc: float | None,
        needs_model: bool = True,
    ) -> None:
        """Compiles the estimators, which must not happen with power on."""
        model = bench.model
        may_count = not needs_model and initial_soc is not None and set(names) <= {"coulomb"}
        if model is None and may_count:
            model, names = _capacity_only(bench.settings.battery.capacity_ah), ["coulomb"]
        if model is None and (names or initial_soc is not None):
            remedy = "Add 'model:' to 'battery'; 'cellbench fit' makes one."
            raise bench.document.error(("battery",), "estimating SoC needs a model", remedy)
        self.names = list(dict.fromkeys(names or ["default"])) if model else []
        self.initial_soc = initial_soc
        self.latest: dict[str, Estimate] = {}
        self.soc: float | None = None  # the first estimator's
        self.labels: list[str] = []
        self._series = bench.settings.battery.series
        self._estimators = {n: make_estimator(n, model, initial_soc) for n in self.names if model}
        self._dropped: set[str] = set()
        for name, estimator in self._estimators.items():
            pair = [labels.estimator_soc(name), labels.estimator_sigma(name)]
            pair = pair if self.labels else [labels.SOC, labels.SOC_SIGMA]
            self.labels += pair[: 1 + estimator.has_sigma]

    def state(self) -> dict[str, dict[str, Any]]:
        estimators = self._estimators.items()
        return {name: each.state() for name, each in estimators if name not in self._dropped}

    def restore(self, state: dict[str, dict[str, Any]]) -> None:
        self._dropped = self._estimators.keys() - state.keys()
        for name in self._estimators.keys() - self._dropped:
            self._estimators[name].restore(state[name])

    def skip_to(self, time_s: float) -> None:
        for name in self._estimators.keys() - self._dropped:
            self._estimators[name].skip_to(time_s)

    def step(self, sample: Sample, warn: Callable[[str], None]) -> list[float]:
        """Return a value for each label; NaN where there is none."""
        temperatures_c = known(sample.temperatures_c)
        temperature_c = sum(temperatures_c) / len(temperatures_c) if temperatures_c else None
        cell_v = sample.voltage_v / self._series
        values: list[float] = []
        for name, estimator in self._estimators.items():
            soc = sigma = math.nan
            if name not in self._dropped:
                try:
                    estimate = estimator.step(
                        sample.time_s, sample.current_a, cell_v, temperature_c
                    )
                    soc, sigma = float(estimate.soc), float(estimate.sigma or 0.0)
                    self.latest[name] = estimate
                except Exception as error:
                    self._dropped.add(name)
                    self.latest.pop(name, None)
                    warn(f"the estimator '{name}' failed and was dropped: {error!r}")
            values += (soc, sigma) if estimator.has_sigma else (soc,)
        self.soc = values[0] if values and math.isfinite(values[0]) else None
        return values
