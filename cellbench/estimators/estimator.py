"""One interface to every method, for a live step, a pack and a replay."""

import base64
import math
import zlib
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cellbench.errors import InputError
from cellbench.estimators.method import SIGMA, SOC
from cellbench.estimators.misfit import Misfit, Verdict
from cellbench.estimators.pack import PACK_FIGURES, pack_labels, pack_values
from cellbench.estimators.registry import EstimatorChoice
from cellbench.logs import Floats, Log, labels
from cellbench.logs.log import as_given_live
from cellbench.models import CellModel
from cellbench.models.cell import PackCell
from cellbench.models.left_out import with_left_out

_ALIKE = PackCell(1.0, 1.0, 1.0)
_ROWS_AT_ONCE = 10_000


class Estimate(NamedTuple):
    """The SoC is NaN until a voltage has been seen, unless an initial SoC was given."""

    soc: float
    sigma: float | None


class Estimates(NamedTuple):
    """A value for each row. `values` is by row, then the mean cell and each cell, then label.

    `pack` is by row and `pack_labels`, where cells were followed.
    """

    labels: tuple[str, ...]
    values: Floats
    pack: Floats | None = None
    misfit: Misfit | None = None
    notes: tuple[str, ...] = ()
    warning: str | None = None

    @property
    def soc(self) -> Floats:
        return self.values[:, 0, SOC]

    @property
    def sigma(self) -> Floats | None:
        return self.values[:, 0, SIGMA] if labels.SOC_SIGMA in self.labels else None

    def columns(self) -> dict[str, Floats]:
        """Return the mean cell's outputs and then the pack's, by label."""
        columns = dict(zip(self.labels, self.values[:, 0].T, strict=True))
        if self.pack is not None:
            columns |= zip(
                pack_labels(self.pack.shape[1] - len(PACK_FIGURES)), self.pack.T, strict=True
            )
        return columns


class Estimator:
    """Follows the mean cell, and beside it each of `cells` cells.

    A sample's current is taken to have flowed since the sample before.
    """

    def __init__(
        self, choice: EstimatorChoice, model: CellModel, initial_soc: float | None, cells: int
    ) -> None:
        from cellbench.estimators import loop
        from cellbench.estimators.blocks.model_check import new_check
        from cellbench.models.compiled import tables_of

        self._name, method, settings = choice
        self.labels = (labels.SOC, *method.outputs)
        self.has_sigma = labels.SOC_SIGMA in self.labels
        setup = method.set_up(model, settings)
        soc = math.nan if initial_soc is None else initial_soc
        each = model.cells if len(model.cells) == cells else (_ALIKE,) * cells
        self._states = np.zeros(1 + cells, setup.dtype)
        self._cells = np.array(
            [(1, 1, soc, 0), *((*c[:2], c.soc(soc), 0) for c in each)], loop.CELL
        )
        self._pace = np.zeros(1, loop.PACE)
        self._pace["time_s"], self._pace["temperature_c"] = math.inf, math.nan
        self._model, check = model, new_check(model)
        self._check, self._is_rebuilt = check.view(float), False
        memory = (self._states, self._cells, self._pace, check)
        self._arguments = (tables_of(model), setup.tuning, *memory)
        self._row = np.full((1, loop.VOLTAGES + 1 + cells), math.nan)
        self._out = np.full((1, 1 + cells, len(self.labels)), math.nan)
        self._layout = zlib.crc32(str([array.dtype.descr for array in self._memory(0)]).encode())
        # Compile now, not on the first sample, when power may be on.
        compiled = loop.compiled_loop(method.start, method.step, method.widens_sigma)
        self._loop = loop.ready(compiled, *self._arguments, self._row, self._out)

    def step(
        self,
        time_s: float,
        current_a: float,
        cell_voltage_v: float,
        temperature_c: float | None = None,
        each_cell_v: Sequence[float] = (),
    ) -> Estimate:
        """Take one sample. An unknown current or time is held; an unknown voltage is not used."""
        row, out = self._row, self._out
        row[0, 0] = time_s
        row[0, 1] = current_a
        row[0, 2] = math.nan if temperature_c is None else temperature_c
        row[0, 3] = cell_voltage_v
        if len(self._cells) > 1:
            row[0, 4:] = each_cell_v if len(each_cell_v) else math.nan
        self._loop(*self._arguments, row, out)
        return Estimate(out.item(SOC), out.item(SIGMA) if self.has_sigma else None)

    def finding(self) -> Misfit | None:
        if not (verdict := self._check.item(0)):
            return None
        return Misfit(Verdict(int(verdict)), *self._check[1 : len(Misfit._fields)].tolist())

    @property
    def misfit(self) -> str | None:
        """Once the voltage has contradicted the model for long, what is likely wrong."""
        finding = self.finding()
        return finding.text(self._model) if finding else None

    def pack(self) -> list[float]:
        """Return a value for each of `pack_labels`, as of the last step."""
        values: list[float] = self._pack(self._out, self._cells["is_started"])[0].tolist()
        return values

    def replay(self, log: Log, is_lean: bool = False) -> Estimates:
        """Take every row of a log, just as `step` would. Lean `values` are the mean cell's only."""
        log, own = with_left_out(as_given_live(log), self._model)
        gaps = set(log.gap_rows)
        count, cells = len(log.time_s), len(self._cells) - 1
        unknown = np.full(count, math.nan)
        temperature_c = unknown if log.temperature_c is None else log.temperature_c
        each_v = [log.columns.get(labels.cell_voltage(n + 1), unknown) for n in range(cells)]
        columns = (log.time_s, log.current_a, temperature_c, log.cell_voltage_v, *each_v)
        values = np.empty((count, 1 if is_lean else 1 + cells, len(self.labels)))
        pack = np.empty((count, len(pack_labels(cells)))) if cells else None
        for first, end in pairwise(sorted({*range(0, count, _ROWS_AT_ONCE), *gaps, count})):
            if first in gaps:
                self.skip_to(log.time_s[first])
            part = slice(first, end)
            rows = np.empty((len(unknown[part]), len(columns)))
            np.stack([column[part] for column in columns], axis=1, out=rows)
            out = np.empty((len(rows), *self._out.shape[1:]))
            if pack is None:
                self._loop(*self._arguments, rows, out)
            else:
                pack[part] = self._pack(out, self._follow_cells(rows, out))
            values[part] = out[:, : values.shape[1]]
        return Estimates(
            self.labels, values[own], None if pack is None else pack[own], self.finding()
        )

    def _follow_cells(self, rows: Floats, out: Floats) -> Floats:
        """Fill in `out`, and return which cells had started by each row."""
        has_started, now = np.ones(out.shape[:2]), self._cells["is_started"]
        row = 0
        while row < len(rows) and not now.all():
            self._loop(*self._arguments, rows[row : row + 1], out[row : row + 1])
            has_started[row] = now
            row += 1
        self._loop(*self._arguments, rows[row:], out[row:])
        return has_started

    def _pack(self, out: Floats, has_started: Floats) -> Floats:
        """A cell with no voltage yet has only the mean's start, which must not limit the pack."""
        socs = np.where(has_started[..., 1:], out[:, 1:, SOC], math.nan)
        return pack_values(socs, self._cells["capacity_scale"][1:])

    def skip_to(self, time_s: float) -> None:
        """Pass over a gap in which the cell rested."""
        self._pace["has_rested"] = 1
        self.step(time_s, 0.0, math.nan)

    def state(self, is_brief: bool = False) -> dict[str, Any]:
        """Return all that `restore` needs, as plain JSON.

        A brief one is cheap however large the pack: of each cell it holds the SoC alone.
        """
        time_s = float(self._pace["time_s"][0])
        kept = 1 if is_brief else len(self._cells)
        memory = b"".join(array.tobytes() for array in self._memory(kept))
        return {
            "method": self._name,
            "time_s": time_s if math.isfinite(time_s) else None,
            "soc": [soc if math.isfinite(soc) else None for soc in self._cells["soc"].tolist()],
            "kept": kept,
            "layout": self._layout,
            "memory": base64.b64encode(zlib.compress(memory, 1)).decode(),
            "check": base64.b64encode(self._check.tobytes()).decode(),
        }

    def rebuild(self, state: dict[str, Any], record: Callable[[], Log | None]) -> None:
        """Before `restore`: replay the record up to a state, if that state is incomplete."""
        is_whole = (state.get("kept"), state.get("layout")) == (len(self._cells), self._layout)
        if not is_whole and (log := record()):
            self.replay(log, is_lean=True)
            self._is_rebuilt = True

    def restore(self, state: dict[str, Any]) -> None:
        """Go on exactly. What was neither kept nor rebuilt starts again from its SoC."""
        try:
            if state["method"] != self._name or len(state["soc"]) != len(self._cells):
                raise ValueError
            if not self._is_rebuilt:
                self._states[:] = 0
                self._cells["is_started"] = 0
                self._cells["soc"] = np.array(state["soc"], float)
            if len(check := base64.b64decode(state.get("check", ""))) == self._check.nbytes:
                self._check[:] = np.frombuffer(check)
            self._pace["time_s"] = math.inf if state["time_s"] is None else state["time_s"]
            if state["layout"] == self._layout:
                self._recall(state["memory"], state["kept"])
        except (KeyError, TypeError, ValueError, zlib.error):
            raise InputError(
                f"the saved state is not that of '{self._name}' on this battery",
                "Use the estimator and the model that saved it.",
            ) from None

    def _memory(self, cells: int) -> tuple[np.ndarray[Any, Any], ...]:
        return self._states[:cells], self._cells[:cells], self._pace

    def _recall(self, text: str, cells: int) -> None:
        size = sum(array.nbytes for array in self._memory(cells))
        memory = zlib.decompressobj().decompress(base64.b64decode(text), size + 1)
        if len(memory) != size:
            raise ValueError
        for array in self._memory(cells):
            array[:] = np.frombuffer(memory, array.dtype, len(array))
            memory = memory[array.nbytes :]
