import os

import pytest

# Tests run side by side, and small matrices are slower with threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture
def read(tmp_path):
    """The readings in text, in bytes or in any source."""
    from catpipe.io.table_reader.layout import Layout  # after the threads are set
    from catpipe.io.table_reader.records import as_sheet, open_source, read_records

    def read(content, **layout):
        if isinstance(content, str | bytes):
            (tmp_path / "f.csv").write_bytes(content.encode() if isinstance(content, str) else content)
            content = tmp_path / "f.csv"
        return read_records(as_sheet(open_source(content, Layout(**layout)), Layout(**layout)), Layout(**layout))

    return read
