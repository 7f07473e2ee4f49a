"""Each room imports only from those under it."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "epilib"
UNDER = {
    "core": [],
    "solver": ["core"],
    "readers": ["core"],
    "analysis": ["core", "solver", "readers"],
    "plot": ["core", "solver", "readers", "analysis"],
    "explorer": ["core", "solver", "readers", "analysis", "plot"],
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("room", UNDER)
def test_a_room_knows_no_paper_and_none_above_it(room):
    for path in (PACKAGE / room).rglob("*.py"):
        own = [name.split(".") for name in imported(path) if name.startswith("epilib")]
        assert {"".join(parts[1:2]) for parts in own} <= {room, *UNDER[room]}, path.name
