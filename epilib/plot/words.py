"""The labels that figures and the explorer give to a result's variables, times and places."""

import textwrap
import unicodedata
from collections import Counter
from collections.abc import Mapping
from typing import Any

import xarray as xr

from epilib.core.results import recorded_inputs
from epilib.core.spaces import Grid, Regions, Space
from epilib.core.terms import Meaning
from epilib.core.values import hint

DEFAULT_LABELS = {  # for names that a problem's `meanings` do not describe
    "S": "Susceptible",
    "E": "Exposed",
    "I": "Infected",
    "Q": "Quarantined",
    "R": "Removed",
    "cases": "burden",
    "spending": "cost of the controls",
}


def inputs(run: xr.Dataset) -> dict[str, Any]:
    """Return the inputs that a result records. Any other Dataset can be plotted, and has none."""
    return recorded_inputs(run) if "inputs" in run.attrs else {}


def variable(run: xr.Dataset, name: str) -> xr.DataArray:
    """Return a variable of a result, or raise a ValueError that lists the variables it has."""
    if name not in run.data_vars:
        raise ValueError(f"the result has no variable {name!r}. {hint(name, map(str, run))}")
    return run[name]


def meaning(run: xr.Dataset, name: str) -> Meaning:
    """Return the description and unit of a variable, or of "time", "cases" or "spending".

    They come from the variable's own attributes, or else from the problem's `meanings`, or else
    from DEFAULT_LABELS.
    """
    recorded = inputs(run)
    defaults = DEFAULT_LABELS | {"time": "time" if "dt" in recorded else "step"}
    given = Meaning(*recorded.get("meanings", {}).get(name, [defaults.get(name, name)]))
    attrs = run[name].attrs if name in run else {}
    return Meaning(attrs.get("long_name", given.text), attrs.get("units", given.unit))


def time_label(clock: Meaning, time: float) -> str:
    """Return a label such as "step 30" or "time = 2.5 days". `clock` is the meaning of "time"."""
    return f"{clock.text} = {time:.10g} {clock.unit}" if clock.unit else f"{clock.text} {time:.10g}"


def disambiguate(texts: Mapping[str, str]) -> dict[str, str]:
    """Return texts by key, with the key added in brackets to any text that is not unique."""
    counts = Counter(texts.values())
    return {k: text if counts[text] == 1 else f"{text} ({k})" for k, text in texts.items()}


def region_names(space: Regions) -> list[str]:
    """Return the regions' names. Regions that share a name get their ids too."""
    return list(disambiguate(space.names.to_dict()).values())


def place_name(space: Space, index: int) -> str:
    """Return a place's name for use in a sentence, such as "cell (3, 4)", "region 2" or "Texas"."""
    if isinstance(space, Grid):
        return space.describe(index)
    if not isinstance(space, Regions):
        return ""
    name = space.names.iat[index]
    if (space.names == name).sum() > 1:
        return f"{name} ({space.label(index)})"
    return f"region {name}" if name.isdigit() else name


def short_name(space: Space, index: int) -> str:
    """Return a place's name for use in a legend, such as "3,4" or "Texas"."""
    return place_name(space, index) if isinstance(space, Regions) else space.label(index)


def wrap(text: str, letters: int) -> str:
    """Break text into lines that are about as wide as `letters` Latin letters."""
    characters = max(letters * len(text) // (_width(text) or 1), 1)
    return "\n".join(textwrap.fill(line, characters) for line in text.split("\n"))


def shorten(text: str, letters: int) -> str:
    """Fit text on at most two lines of `letters` letters, with an ellipsis where it is cut."""
    lines = textwrap.wrap(text, letters, break_long_words=False) or [""]
    lines = [lines[0], " ".join(lines[1:])]
    for number, line in enumerate(lines):
        if _width(line) > letters:
            while line and _width(line) >= letters:
                line = line[:-1]
            lines[number] = line.rstrip() + "…"
    return "\n".join(lines).rstrip()


def _width(text: str) -> int:
    """Return the width of text in Latin letters. An East Asian character is as wide as two."""
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)
