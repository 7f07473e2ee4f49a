"""What figures and the explorer call a result's variables, its time and its places."""

import json
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Mapping
from typing import Any

import xarray as xr

from epilib.core.spaces import Grid, Regions, Space
from epilib.core.terms import Meaning
from epilib.core.values import hint

USUAL = {  # for a problem that does not say
    "S": "Susceptible",
    "E": "Exposed",
    "I": "Infected",
    "Q": "Quarantined",
    "R": "Removed",
    "cases": "burden",
    "spending": "cost of the controls",
}


def inputs(run: xr.Dataset) -> dict[str, Any]:
    return json.loads(run.attrs.get("inputs", "{}"))


def variable(run: xr.Dataset, name: str) -> xr.DataArray:
    if name not in run.data_vars:
        raise ValueError(
            f"the result has no variable {name!r}. {hint(name, map(str, run.data_vars))}"
        )
    return run[name]


def meaning(run: xr.Dataset, name: str) -> Meaning:
    """The words for a variable, "time", "cases" or "spending". A variable's own attrs go first."""
    described = inputs(run)
    usual = USUAL | {"time": "time" if "dt" in described else "step"}
    given = Meaning(*described.get("meanings", {}).get(name, [usual.get(name, name)]))
    own = run[name].attrs if name in run else {}
    return Meaning(own.get("long_name", given.text), own.get("units", given.unit))


def moment(clock: Meaning, time: float) -> str:
    """Such as "step 30" or "time = 2.5 days"."""
    if clock.unit:
        return f"{clock.text} = {time:.10g} {clock.unit}"
    return f"{clock.text} {time:.10g}"


def distinct(texts: Mapping[str, str]) -> dict[str, str]:
    """Texts by key. Where two are the same, each gets its key."""
    counts = Counter(texts.values())
    return {k: text if counts[text] == 1 else f"{text} ({k})" for k, text in texts.items()}


def region_names(space: Regions) -> list[str]:
    return list(distinct(dict(zip(space.coords["region"], space.names, strict=True))).values())


def place_name(space: Space, index: int) -> str:
    """A place in a sentence, such as "cell (3, 4)", "region 2" or "Texas"."""
    if isinstance(space, Grid):
        return f"cell ({space.label(index).replace(',', ', ')})"
    if not isinstance(space, Regions):
        return ""
    name = space.names.iat[index]
    if (space.names.to_numpy() == name).sum() > 1:
        return f"{name} ({space.label(index)})"
    return f"region {name}" if name.isdigit() else name


def short_name(space: Space, index: int) -> str:
    """A place in a legend, such as "3,4" or "Texas"."""
    return place_name(space, index) if isinstance(space, Regions) else space.label(index)


def wrapped(text: str, letters: int) -> str:
    """On lines of about that many letters."""
    fitting = max(letters * len(text) // (_width(text) or 1), 1)
    return "\n".join(textwrap.fill(line, fitting) for line in text.split("\n"))


def shortened(text: str, letters: int) -> str:
    """On at most two lines of that many letters, with an ellipsis where something is cut."""
    lines = textwrap.wrap(text, letters, break_long_words=False) or [""]
    lines = [lines[0], " ".join(lines[1:])]
    for number, line in enumerate(lines):
        if _width(line) > letters:
            while line and _width(line) >= letters:
                line = line[:-1]
            lines[number] = line.rstrip() + "…"
    return "\n".join(lines).rstrip()


def _width(text: str) -> int:
    """In Latin letters. A Chinese character takes the room of two."""
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)
