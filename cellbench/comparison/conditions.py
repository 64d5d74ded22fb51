"""What makes a comparison harder: a wrong or late start, bad sensors, a wrong model."""

from dataclasses import dataclass, fields, replace

import numpy as np

from cellbench.errors import InputError
from cellbench.logs import Floats, Log, labels
from cellbench.logs.log import as_given_live
from cellbench.models import CellModel
from cellbench.models.cell import PackCell
from cellbench.options import check_range, option, option_name


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """The estimators meet these. The reference is made from the log and model as they are."""

    reference_soc: float | None = None
    initial_soc: float | None = None
    open_at_soc: float | None = None
    skip_s: float = 0.0
    settle_s: float | None = None
    voltage_noise_v: float = 0.0
    voltage_offset_v: float = 0.0
    current_noise_a: float = 0.0
    current_offset_a: float = 0.0
    seed: int = 0
    resistance_error: float = 0.0
    capacity_error: float = 0.0
    ocv_shift_v: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            check_range(field.name, getattr(self, field.name))

    def first_row(self, log: Log, reference_soc: Floats) -> int:
        span_s = log.time_s[-1] - log.time_s[0]
        first = int(np.searchsorted(log.time_s, log.time_s[0] + self.skip_s))
        if self.skip_s and first >= len(log.time_s) - 1:
            cause = f"skipping {self.skip_s:g} s leaves nothing of its {span_s:g} s"
            raise InputError(cause, f"Skip less, with {option('skip_s')}.", log.source)
        if self.open_at_soc is None:
            return first
        soc = reference_soc[first:]
        side = np.sign(soc - self.open_at_soc)
        has_passed = side * side[np.isfinite(side).argmax()] <= 0
        if not has_passed[:-1].any():
            raise InputError(
                f"the reference does not pass SoC {self.open_at_soc:g}",
                f"Give {option_name('open_at_soc')} a value between {np.fmin.reduce(soc):.3f} and "
                f"{np.fmax.reduce(soc):.3f}.",
                log.source,
            )
        return first + int(has_passed.argmax())

    def sensed(self, log: Log, first: int) -> Log:
        """Return the mean cell from a row on, as the worse sensors would have seen it."""
        log, rows = as_given_live(log), slice(first, None)
        noise_v, noise_a = np.random.default_rng(self.seed).normal(size=(2, len(log.time_s)))
        error_v = self.voltage_offset_v + self.voltage_noise_v * noise_v[rows]
        error_a = self.current_offset_a + self.current_noise_a * noise_a[rows]
        columns = {}
        if log.facts.get("has_period") and labels.NET_CAPACITY in log.columns:
            error_ah = np.cumsum(error_a * log.interval_s[rows]) / 3600
            columns[labels.NET_CAPACITY] = log.columns[labels.NET_CAPACITY][rows] + error_ah
        return Log(
            log.source,
            log.time_s[rows],
            log.current_a[rows] + error_a,
            log.cell_voltage_v[rows] + error_v,
            None if log.temperature_c is None else log.temperature_c[rows],
            columns=columns,
            facts=log.facts | {"series": 1},
            gap_rows=tuple(row - first for row in log.gap_rows if row > first),
        )

    def believed(self, model: CellModel) -> CellModel:
        """Return the model that the estimators are given."""
        model = model.of_cell(PackCell(1 + self.capacity_error, 1 + self.resistance_error, 1.0))
        shift_v = self.ocv_shift_v
        if polynomial := model.ocv_polynomial:
            shifted = tuple((*row[:-1], row[-1] + shift_v) for row in polynomial.coefficients)
            polynomial = polynomial._replace(coefficients=shifted)
        ocv_v = tuple(tuple(v + shift_v for v in curve) for curve in model.ocv_v)
        return replace(model, ocv_v=ocv_v, ocv_polynomial=polynomial)

    def added_errors(self) -> str:
        errors = [
            form.format(scale * value)
            for value, scale, form in (
                (self.voltage_noise_v, 1e3, "voltage noise {:g} mV"),
                (self.voltage_offset_v, 1e3, "voltage offset {:+g} mV"),
                (self.current_noise_a, 1, "current noise {:g} A"),
                (self.current_offset_a, 1, "current offset {:+g} A"),
                (self.resistance_error, 100, "the model's resistances {:+g} %"),
                (self.capacity_error, 100, "the model's capacity {:+g} %"),
                (self.ocv_shift_v, 1e3, "the model's OCV {:+g} mV"),
            )
            if value
        ]
        is_random = self.voltage_noise_v or self.current_noise_a
        return ", ".join(errors) + (f"; seed {self.seed}" if is_random else "")
