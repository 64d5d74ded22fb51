"""The estimators of a live run, side by side. One that fails is dropped; the test goes on."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from cellbench.bench.config import Bench
from cellbench.bench.estimation.plugin_process import PluginProcess
from cellbench.estimators import Estimate, Estimator, Pack, PluginError, make_estimator
from cellbench.estimators.misfit import Verdict
from cellbench.estimators.pack import pack_labels, pack_of
from cellbench.estimators.registry import BUILTIN, choose, known_name, tidied
from cellbench.logs import Log, labels
from cellbench.models import CellModel
from cellbench.sample import Quantity, Sample

Warn = Callable[[str], None]


def _capacity_only(capacity_ah: float) -> CellModel:
    """Counting from a given SoC reads nothing of a model but its capacity."""
    ends = (0.0, 1.0)
    return CellModel("capacity only", capacity_ah, 1.0, 0.0, ends, (ends,), ends, ((0.0, 0.0),), ())


def _cells_to_follow(bench: Bench) -> int:
    channels, series = bench.channels, bench.settings.battery.series
    has_each = len(channels.of(Quantity.CELL_VOLTAGE)) == series and not channels.cell_extremes
    return series if bench.model and has_each and series > 1 else 0


def _chosen(
    bench: Bench, names: Sequence[str], initial_soc: float | None, needs_model: bool
) -> tuple[CellModel | None, list[str]]:
    model, names = bench.model, list(dict.fromkeys(map(tidied, names)))
    may_count = not needs_model and initial_soc is not None and set(names) <= {"coulomb"}
    if model is None and may_count:
        model, names = _capacity_only(bench.settings.battery.capacity_ah), ["coulomb"]
    if model is None and (names or initial_soc is not None):
        remedy = "Add 'model:' to 'battery'; 'cellbench fit' makes one."
        raise bench.document.error(("battery",), "estimating SoC needs a model", remedy)
    return model, (names or ["default"]) if model else []


def check_estimation(
    bench: Bench, names: Sequence[str], initial_soc: float | None, needs_model: bool = True
) -> None:
    """Raise InputError for a choice that `LiveEstimates` would refuse, without compiling."""
    for name in _chosen(bench, names, initial_soc, needs_model)[1]:
        if known_name(name) in BUILTIN:
            choose(name)


class LiveEstimates:
    """The first estimator also follows each cell, where every cell's voltage is measured."""

    def __init__(
        self,
        bench: Bench,
        names: Sequence[str],
        initial_soc: float | None,
        needs_model: bool = True,
    ) -> None:
        """Compiles the estimators, which must not happen with power on."""
        model, self.names = _chosen(bench, names, initial_soc, needs_model)
        self.initial_soc = initial_soc
        self.latest: dict[str, Estimate] = {}
        self.soc: float | None = None  # the first estimator's
        self.misfit: str | None = None  # once the voltage has contradicted the model for long
        self.labels: list[str] = []
        self._model, self._verdict = bench.model, Verdict.FITS
        self._series = bench.settings.battery.series
        self._cells = _cells_to_follow(bench)
        self._pack_values: list[float] = []
        self._estimators: dict[str, Estimator | PluginProcess] = {}
        self._dropped: set[str] = set()
        for name in self.names:
            assert model
            make = make_estimator if known_name(name) in BUILTIN else PluginProcess
            cells = 0 if self._estimators else self._cells
            estimator = self._estimators[name] = make(name, model, initial_soc, cells)
            heading = name.replace(",", " ")  # a comma would split the column
            pair = [labels.estimator_soc(heading), labels.estimator_sigma(heading)]
            pair = pair if self.labels else [labels.SOC, labels.SOC_SIGMA]
            self.labels += pair[: 1 + estimator.has_sigma]
        of_pack = pack_labels(self._cells) if self._cells else []
        self.labels += of_pack
        self._unknown_pack = [math.nan] * len(of_pack)

    @property
    def pack(self) -> Pack | None:
        return pack_of(self._pack_values) if self._pack_values else None

    def wait_for_plugins(self) -> None:
        """For virtual time, where waiting delays nothing and a record must repeat."""
        for plugin in self._plugins():
            plugin.is_patient = True

    def close(self) -> None:
        for plugin in self._plugins():
            plugin.close()

    def state(self, warn: Warn, is_brief: bool = False) -> dict[str, dict[str, Any]]:
        state = {}
        for name, estimator in self._working():
            try:
                state[name] = estimator.state(is_brief)
            except Exception as error:
                self._drop(name, error, warn)
        return state

    def rebuild(self, state: dict[str, dict[str, Any]], record: Callable[[], Log | None]) -> None:
        """A checkpoint of a live run is brief, so after a kill the cells' filters are replayed."""
        for name, estimator in self._estimators.items():
            if isinstance(estimator, Estimator) and name in state:
                estimator.rebuild(state[name], record)

    def restore(self, state: dict[str, dict[str, Any]]) -> None:
        self._dropped = self._estimators.keys() - state.keys()
        for name, estimator in self._working():
            estimator.restore(state[name])

    def skip_to(self, time_s: float) -> None:
        for _, estimator in self._working():
            estimator.skip_to(time_s)

    def step(self, sample: Sample, warn: Warn) -> list[float]:
        """Return a value for each label; NaN where there is none."""
        temperature_c = sample.mean_temperature_c
        cell_v = sample.voltage_v / self._series
        values: list[float] = []
        pack_values = self._unknown_pack
        for name, estimator in self._estimators.items():
            soc = sigma = math.nan
            if name not in self._dropped:
                each_v = sample.cell_voltages_v if self._cells and not values else ()
                try:
                    estimate = estimator.step(
                        sample.time_s, sample.current_a, cell_v, temperature_c, each_v
                    )
                    soc, sigma = estimate.soc, estimate.sigma or 0.0
                    self.latest[name] = Estimate(soc, None) if math.isnan(sigma) else estimate
                    pack_values = estimator.pack() if each_v else pack_values
                except Exception as error:
                    self._drop(name, error, warn)
            values += (soc, sigma) if estimator.has_sigma else (soc,)
        self.soc = values[0] if values and math.isfinite(values[0]) else None
        self._pack_values = pack_values
        return values + pack_values

    def new_misfit(self) -> str | None:
        """Return `misfit` when it changes. Every estimator finds the same, so one is asked."""
        for name, estimator in self._estimators.items():
            if name not in self._dropped:
                finding = estimator.finding()
                if finding and self._model and finding.verdict != self._verdict:
                    self._verdict = finding.verdict
                    self.misfit = finding.text(self._model, self._series, bool(self._cells))
                    return self.misfit
                break
        return None

    def _working(self) -> list[tuple[str, Estimator | PluginProcess]]:
        return [each for each in self._estimators.items() if each[0] not in self._dropped]

    def _plugins(self) -> list[PluginProcess]:
        return [each for each in self._estimators.values() if isinstance(each, PluginProcess)]

    def _drop(self, name: str, error: Exception, warn: Warn) -> None:
        self._dropped.add(name)
        self.latest.pop(name, None)
        if isinstance(estimator := self._estimators[name], PluginProcess):
            estimator.abandon()
        if isinstance(error, PluginError):
            warn(f"{error.cause}; it was dropped")
        else:
            warn(f"the estimator '{name}' failed and was dropped: {error!r}")
