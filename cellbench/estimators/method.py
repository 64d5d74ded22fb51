"""What an estimation method provides."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cellbench.logs import Floats
from cellbench.models import CellModel

if TYPE_CHECKING:
    from cellbench.models.compiled import Place, Tables

State = Any  # one cell's record, with the fields that its method names
Settings = Mapping[str, Any]  # a value for each option: a number, a word or None

SOC, SIGMA = range(2)  # the first outputs


class Observation(NamedTuple):
    """One sample of one cell. Only the voltage can be NaN."""

    interval_s: float  # zero for the first reading, and for a repeated time stamp
    current_a: float  # which flowed over the interval
    voltage_v: float  # NaN where it is missing, absurd or brings nothing new
    temperature_index: "Place"
    is_first: bool
    is_measured: bool  # false over a gap, where the current is a guess that no sensor made
    doubt_soc: float  # the standard deviation of the charge that a gap or a long interval hides


class Option(NamedTuple):
    """A default of None is derived from the model. `published` is the paper's value."""

    help: str
    default: float | str | None = None
    least: float = 0.0
    most: float = 1e9
    choices: tuple[str, ...] = ()
    published: float | str | None = None


class Setup(NamedTuple):
    """`tuning` is a named tuple of constants, whose types must be the same for every model.

    `fields` gives each cell's state as float fields, by name and shape. They start at zero. A shape
    paired with fields of its own makes an array of records.
    """

    tuning: tuple[Any, ...]
    fields: Mapping[str, Any]

    @property
    def dtype(self) -> np.dtype[np.void]:
        return _dtype(self.fields)


def _dtype(fields: Mapping[str, Any]) -> np.dtype[np.void]:
    return np.dtype(
        [
            (name, _dtype(kind[1]), kind[0])
            if kind and isinstance(kind[-1], Mapping)
            else (name, float, kind)
            for name, kind in fields.items()
        ]
    )


class Method(NamedTuple):
    """`start` and `step` are plain functions, which are compiled into the one loop over samples.

    `start(tables, tuning, state, reading, soc, is_told)` sees the first reading that has a
    voltage. The SoC is the user's if `is_told`, and else read from that voltage.
    `step(tables, tuning, state, reading, out)` sees that reading and each later one, and fills
    in the SoC and then `outputs`, which are column labels. A sigma comes first among them.
    """

    set_up: Callable[[CellModel, Settings], Setup]
    start: Callable[["Tables", Any, State, Observation, float, bool], None]
    step: Callable[["Tables", Any, State, Observation, Floats], None]
    outputs: tuple[str, ...] = ()
    options: Mapping[str, Option] = {}
    widens_sigma: bool = False  # where the voltage contradicts the model
