"""Keep a run: its netCDF file, its animation, and the Python that gives it again."""

import itertools
import sys
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from epilib.explorer import still
from epilib.explorer.changes import spelled
from epilib.explorer.session import Session


def keep(session: Session) -> Path:
    result = session.shown.result
    return _write(_stem(session), ".nc", lambda path: result.to_netcdf(path, engine="h5netcdf"))


def animate(session: Session, path: str | PathLike[str] | None = None) -> Path:
    if path is not None and Path(path).suffix.lower() != ".gif":
        raise ValueError(f"path is {str(path)!r}; give a name that ends in .gif")
    stem = _stem(session) if path is None else Path(path).with_suffix("")
    suffix = ".gif" if path is None else Path(path).suffix
    return _write(stem, suffix, lambda to: still.write_gif(session, to), numbered=path is None)


def code(session: Session) -> str:
    """Lines that leave the run on show in `result`."""
    shown = session.shown
    lines = ["import epilib", "", _given(session)]
    subject = "given"
    if shown.changes:
        lines += [
            _call("changed = given.replace", _named({k: c.code for k, c in shown.changes.items()}))
        ]
        subject = "changed"
    function, arguments = "epilib.solve", [subject]
    if shown.sweep:
        function = shown.sweep.code
    elif shown.optimum:
        lines.insert(1, "from epilib.explorer import other_optimum")
        function, arguments = "other_optimum", [subject, str(shown.optimum)]
    for name, value in shown.inputs.solver.items():
        try:
            arguments.append(f"{name}={spelled(value)}")
        except TypeError:
            arguments.append(f"{name}=solver[{name!r}]")
            lines.append(f"# solver[{name!r}] is what you gave to explore")
    if shown.stride > 1:
        arguments.append(f"times=[*{subject}.times[:-1:{shown.stride}], {subject}.times[-1]]")
    solving = _call(f"result = {function}", arguments)
    if shown.failure:
        rescue = "except epilib.ConvergenceError as error:\n    result = error.result"
        solving = "try:\n    " + solving.replace("\n", "\n    ") + "\n" + rescue
    return "\n".join([*lines, solving])


def _given(session: Session) -> str:
    """The line that makes the first problem: a paper's from its recipe, any other by its name."""
    given, builder = session.inputs.given, session.inputs.guide.builder
    if builder and given.recipe:
        with suppress(TypeError):
            keywords, later = (
                _named({k: spelled(v) for k, v in part.items()}) for part in given.recipe[1:]
            )
            line = _call(f"given = {builder}", keywords)
            return line + (_call(".replace", later) if later else "")
    notebook = vars(sys.modules["__main__"])
    names = [k for k, v in list(notebook.items()) if v is given and not k.startswith("_")]
    return f"given = {[*names, 'problem'][0]}  # the problem that you gave to explore"


def _named(texts: Mapping[str, str]) -> list[str]:
    return [f"{name}={text}" for name, text in texts.items()]


def _call(function: str, arguments: list[str]) -> str:
    line = f"{function}({', '.join(arguments)})"
    stacked = "\n".join([f"{function}(", *(f"    {argument}," for argument in arguments), ")"])
    return line if len(line) <= 96 else stacked


def _stem(session: Session) -> Path:
    return session.folder / session.inputs.guide.name


def _write(stem: Path, suffix: str, write: Callable[[Path], Any], numbered: bool = True) -> Path:
    """Write a whole file or none. If `numbered`, it takes the first number that is free."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    partial = stem.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        write(partial)
        return partial.replace(_claim(stem, suffix) if numbered else f"{stem}{suffix}")
    finally:
        partial.unlink(missing_ok=True)


def _claim(stem: Path, suffix: str) -> Path:
    """A new, empty file. Of two explorers that ask at once, each gets its own."""
    numbers = itertools.count(1)
    while True:
        path = Path(f"{stem}-{next(numbers):03}{suffix}")
        with suppress(FileExistsError):
            path.touch(exist_ok=False)
            return path
