import pytest

from cellbench.logs import Log, read_log
from cellbench.reports import write_report
from tests.reports.runs import Page


@pytest.fixture
def report(tmp_path):
    def make(log):
        write_report(tmp_path / "out.html", log if isinstance(log, Log) else read_log(log))
        return Page(tmp_path / "out.html")

    return make
