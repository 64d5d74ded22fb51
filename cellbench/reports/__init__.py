"""Self-contained HTML reports of runs and logs."""

from cellbench.reports.accuracy import CONVERGED_WITHIN, SETTLING_S, SocError, soc_errors
from cellbench.reports.demo import write_demo_report
from cellbench.reports.hppc import write_hppc_report
from cellbench.reports.run import write_report

__all__ = [
    "CONVERGED_WITHIN",
    "SETTLING_S",
    "SocError",
    "soc_errors",
    "write_demo_report",
    "write_hppc_report",
    "write_report",
]
