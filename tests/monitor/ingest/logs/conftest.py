import pytest

from spcmon.monitor.ingest.files import delimited, json_lines
from spcmon.monitor.ingest.logs import sorting
from tests.monitor.ingest.logs.logs import Reader


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a file of a few hundred lines take every path that a huge one takes."""
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 2000)
    monkeypatch.setattr(json_lines, "BLOCK_BYTES", 2000)
    monkeypatch.setattr(sorting, "RUN_BYTES", 3000)
    monkeypatch.setattr(sorting, "PAGES_PER_RUN", 4)
