import re

import pytest

import epilib


@pytest.fixture
def file(tmp_path):
    """Write a file, with | for the ends of lines."""

    def file(text, name="table.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n"), encoding="utf-8")
        return tmp_path / name

    return file


@pytest.fixture
def suggested():
    """Check the message that a reader refuses with, and run the call that it suggests."""

    def suggested(message, reader, table, **keywords):
        with pytest.raises(ValueError, match=message) as caught:
            reader(table, **keywords)
        (call,) = re.findall(r"\n    (epilib\.read_.*)$", str(caught.value))
        return eval(call, {"epilib": epilib, "table": table, **keywords})

    return suggested
