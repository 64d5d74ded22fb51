"""Whether a reply shows that a setting was taken."""

import contextlib

from cellbench.drivers import replies
from cellbench.drivers.table import Rating


def confirms(reply: str, expected: str, template: str, rating: Rating) -> bool:
    """The template's placeholder tells whether a number is a voltage, a power or a current."""
    if replies.squeeze(reply) == replies.squeeze(expected):
        return True
    with contextlib.suppress(ValueError):
        if replies.switch(reply) == replies.switch(expected):
            return True
    try:
        wanted, (value, last_digit) = replies.number(expected), replies.number_and_resolution(reply)
    except ValueError:
        return False
    full_scale = rating.current_a
    if "_v" in template or "_w" in template:
        full_scale = rating.voltage_v if "_v" in template else rating.power_w
    # Allow for the steps in which the instrument sets and shows a value.
    step = max(5e-5 * full_scale, min(last_digit, 5e-4 * full_scale))
    return abs(value - wanted) <= step + 1e-3 * abs(wanted)
