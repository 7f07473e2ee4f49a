"""The solver finds what record.json says, in about as many sweeps."""

import json

import pytest
import record

RECORDED = json.loads(record.RECORD.read_text("utf-8"))


@pytest.mark.parametrize("name", record.PROBLEMS)
def test_j_and_the_number_of_sweeps_are_as_recorded(name):
    now, before = record.summary(record.solved(name)), RECORDED[name]
    assert now["objective"] == pytest.approx(before["objective"], rel=1e-6)
    assert now["method"] == before["method"]
    # Another processor or version of JAX rounds differently, which moves the counts a little.
    assert sum(now["sweeps"].values()) <= 1.2 * sum(before["sweeps"].values()) + 2
