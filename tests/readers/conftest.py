import pytest


@pytest.fixture
def file(tmp_path):
    """Write a file, with | for the ends of lines."""

    def file(text, name="table.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n"), encoding="utf-8")
        return tmp_path / name

    return file


@pytest.fixture
def answered():
    """Check the message that a reader refuses with, and read again with the user's answer."""

    def answered(message, answer, reader, table, **keywords):
        with pytest.raises(ValueError, match=message):
            reader(table, **keywords)
        return reader(table, **keywords | answer)

    return answered
