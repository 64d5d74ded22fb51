"""CAN logs as a stream of frames, whatever tool recorded them."""

from cellbench.canlogs.log import FORMATS, CanLog, open_can_log
from cellbench.canlogs.timeline import Moment, Timeline

__all__ = ["FORMATS", "CanLog", "Moment", "Timeline", "open_can_log"]
