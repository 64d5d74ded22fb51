"""The options that the command line and Python share: their ranges, and their names in a message.

Code that Python can reach never spells a flag. It calls `option` with the argument's name, when it
builds the message, and so never for a constant. Each public function runs under `from_python`:

    option("out")                     --out               out=FOLDER
    option("columns", {"time": 2})    --column time=2     columns={"time": 2}
"""

import json
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from cellbench.errors import InputError

# Any other flag is the argument's name, with dashes and without its unit.
_FLAGS = {"columns": "column", "units": "unit", "parameters": "set", "estimators": "estimator"}
# What stands for a value in Python. For the others it is the name's last word: initial_soc=SOC.
_PLACEHOLDERS = {"series": "N", "out": "FOLDER", "bench": "FILE", "estimators": "[NAME]"}
_PLACEHOLDERS |= {"skip_s": "SECONDS", "dates": "ORDER"}
_OF_READ_LOG = ("series", "columns", "units", "positive", "dates", "decimal", "sheet")

# A little past either end is real: a cell can hold more than its rated capacity.
_SOC = (-0.1, 1.1, "SoC runs from 0 to 1. For 80 %, write 0.8.")
_SECONDS = (0, 1e9, "Give it in seconds.")
_SHARE = "For 10 % too much, write 0.1."
_VOLTS = "Give it in volts, for one cell."
_RANGES = {
    "capacity_ah": (1e-6, 1e6, "Give it in Ah, above zero."),
    "reference_soc": _SOC,
    "initial_soc": _SOC,
    "open_at_soc": _SOC,
    "skip_s": _SECONDS,
    "settle_s": _SECONDS,
    "voltage_noise_v": (0, 0.5, _VOLTS),
    "voltage_offset_v": (-0.5, 0.5, _VOLTS),
    "current_noise_a": (0, 1e4, "Give it in amperes."),
    "current_offset_a": (-1e4, 1e4, "Give it in amperes."),
    "seed": (0, 2**32, "Give a whole number."),
    "resistance_error": (-0.9, 4, _SHARE),
    "capacity_error": (-0.9, 0.9, _SHARE),
    "ocv_shift_v": (-0.5, 0.5, _VOLTS),
}

_function: ContextVar[str | None] = ContextVar("function", default=None)


@contextmanager
def from_python(function: str = "") -> Iterator[None]:
    """A context or a decorator. Tasks begun within inherit it; threads and processes do not."""
    token = _function.set(function)
    try:
        yield
    finally:
        _function.reset(token)


def calling_function() -> str | None:
    """What `from_python` was given, to pass on to another process; None on the command line."""
    return _function.get()


def option(name: str, value: object = None) -> str:
    """`value` is a string or a number, or a dict or list of them for a flag that is repeated."""
    if (function := _function.get()) is None:
        flag = "--" + _FLAGS.get(name, re.sub("_(ah|[avs])$", "", name)).replace("_", "-")
        if isinstance(value, dict):
            value = [f"{key}={each}" for key, each in value.items()]
        values = value if isinstance(value, list) else [value]
        return flag if value is None else " ".join(f"{flag} {shlex.quote(str(v))}" for v in values)
    placeholder = _PLACEHOLDERS.get(name, name.rpartition("_")[2].upper())
    literal = json.dumps(value, ensure_ascii=False, default=float)
    text = f"{name}={placeholder if value is None else literal}"
    return f"read_log(..., {text})" if name in _OF_READ_LOG and function != "read_log" else text


def option_name(name: str) -> str:
    """The name with no example of a value: `--out`, or `out=`."""
    return option(name) if _function.get() is None else f"{name}="


def check_range(name: str, value: float | None) -> None:
    least, most, remedy = _RANGES[name]
    try:
        is_within = value is None or bool(least <= value <= most)
    except (TypeError, ValueError):  # text, a list or an array
        is_within = None
    if is_within is None or (name == "seed" and isinstance(value, float)):
        raise InputError(f"{option_name(name)} cannot be {value!r:.40}", remedy)
    if not is_within:
        raise InputError(f"{option(name, value)} is not from {least:g} to {most:g}", remedy)
