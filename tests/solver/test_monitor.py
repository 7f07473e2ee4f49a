"""The status line of a long solve."""

import io
import sys

from epilib.solver.monitor import StatusLine


def test_in_a_notebook_it_leaves_nothing_on_stderr(monkeypatch, capsys):
    stream = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(StatusLine, "DELAY", -1)
    with StatusLine(show=True) as line:
        line.after_pass()
    assert "first sweep" in stream.getvalue() and capsys.readouterr().err == ""
