"""What an estimation method provides."""

from collections.abc import Callable
from typing import Any, NamedTuple

from cellbench.logs import Floats

# Columns of a kernel's input. A current of NaN marks a gap in which the cell rested unmeasured.
INTERVAL, CURRENT, VOLTAGE, TEMPERATURE = range(4)
# Columns of its output.
SOC, SIGMA = range(2)

Kernel = Callable[[Any, Floats, Floats, Floats], None]


class Method(NamedTuple):
    """`advance(tables, state, rows, out)` takes one row live and all of them in a replay.

    It keeps everything that it remembers in `state`, which `new_state(pairs, initial_soc)` makes.
    An initial SoC of NaN asks for a start from the voltage.
    """

    new_state: Callable[[int, float], Floats]
    advance: Kernel
    has_sigma: bool
