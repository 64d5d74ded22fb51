"""The top of a parameter's range, which SAE J1939-71 keeps for "error" and "not available"."""

import math

from cellbench.dbc.codec.addressing import FrameAddress
from cellbench.dbc.codec.bits import BitField
from cellbench.dbc.mapping.selection import SignalChoice


def highest_valid(choice: SignalChoice, field: BitField, has_source_address: bool) -> float:
    """Return the highest raw value that is a reading, or infinity where J1939 does not apply.

    Many BMSs use 29-bit IDs and the whole range, so an ID alone is no evidence.
    """
    message, signal = choice.message, choice.signal
    bits = signal.length
    if field.is_float or field.lowest < 0 or bits < 4 or signal.scale <= 0:
        return math.inf
    # The top byte ends at 0xFA. Other widths keep their last five values.
    highest = (0xFB << bits - 8) - 1 if bits >= 8 and bits % 4 == 0 else field.highest - 5
    declared = math.inf
    if signal.maximum is not None and signal.maximum > (signal.minimum or 0):
        declared = (signal.maximum - signal.offset) / signal.scale
    if has_source_address or message.protocol == "j1939":
        # DBC editors fill in the whole range. Any other maximum was meant.
        return math.inf if highest + 0.5 < declared < field.highest - 0.5 else highest
    is_like_j1939 = FrameAddress(message.frame_id, message.is_extended_frame).may_be_j1939
    return highest if is_like_j1939 and declared < highest + 0.5 else math.inf
