import os
import re
import warnings

import pytest

from catpipe.errors import CatpipeWarning

# Tests run side by side, and small matrices are slower with threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Each line of a warning fails its test, unless `pytest.warns` takes it or one of the two marks names it."""
    with warnings.catch_warnings(record=True, action="always", category=CatpipeWarning) as caught:
        yield
    lines = {line for own in caught if own.category is CatpipeWarning for line in str(own.message).splitlines()}
    due, allowed = ([text for mark in item.iter_markers(name) for text in mark.args] for name in ("warns", "may_warn"))
    unexpected = sorted(line for line in lines if not any(re.search(text, line) for text in due + allowed))
    missing = [text for text in due if not any(re.search(text, line) for line in lines)]
    assert not unexpected, f"unexpected warnings: {unexpected}"
    assert not missing, f"no warning matches {missing}"
    for own in caught:
        if own.category is not CatpipeWarning:
            warnings.warn(own.message, stacklevel=1)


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
