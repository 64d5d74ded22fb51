import pytest

from cellbench.logs import read_log


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, **options)

    return write_and_read
