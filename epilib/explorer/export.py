"""Take the run on show out of the panel: as netCDF, a figure, a GIF, Python source, or CSV."""

import csv
import io
import itertools
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from os import PathLike
from pathlib import Path

import pandas as pd

from epilib.core.spaces import Regions
from epilib.core.terms import Meaning
from epilib.core.values import integer
from epilib.display.csv import escape_formulas
from epilib.explorer import charts, still
from epilib.explorer.charts import WITH, WITHOUT, Chart
from epilib.explorer.inputs import to_source
from epilib.explorer.session import Session
from epilib.plot import plane, words
from epilib.plot.style import with_style

PRINT_DPI = 300  # what journals ask of a bitmap
MAX_LINE_LENGTH = 96  # of the source; a longer call gets a line for each argument


def save_result(session: Session) -> Path:
    """Save the run as netCDF, under a new name in the session's folder."""
    result = session.shown.result
    return _write(session, ".nc", lambda path: result.to_netcdf(path, engine="h5netcdf"))


def save_animation(session: Session, path: str | PathLike[str] | None = None) -> Path:
    """Save the run as a GIF: to `path`, or else under a new name in the session's folder."""
    if path is not None and Path(path).suffix.lower() != ".gif":
        raise ValueError(f"path is {str(path)!r}; give a name that ends in .gif")
    return _write(session, ".gif", lambda draft: still.write_gif(session, draft), path)


@with_style
def figure_file(
    session: Session,
    file_format: str,
    frame: int | None = None,
    combined: bool = False,
    willingness: float | None = None,
) -> bytes:
    """Return the charts, with the maps at `frame`, as a file in one of matplotlib's formats.

    Given a `willingness` to pay, draw the cost-effectiveness plane instead.
    """
    if willingness is None:
        figure, show_frame = still.draw(session, for_paper=True)
        if frame is not None:
            show_frame(frame)
    else:
        figure = plane(
            session.shown.compare(combined), willingness, title=session.inputs.guide.caution
        )
    file = io.BytesIO()
    figure.savefig(file, format=file_format, dpi=PRINT_DPI)
    return file.getvalue()


def _write(
    session: Session,
    suffix: str,
    write: Callable[[Path], object],
    path: str | PathLike[str] | None = None,
) -> Path:
    """Write a whole file or none. Without a path, it takes the first number that is free."""
    target = Path(path or session.folder / session.inputs.guide.name)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        write(draft)
        return draft.replace(path or _create_numbered_file(target, suffix))
    finally:
        draft.unlink(missing_ok=True)


def _create_numbered_file(stem: Path, suffix: str) -> Path:
    """Create a new, empty file. If two explorers ask at once, each gets its own."""
    for number in itertools.count(1):
        path = Path(f"{stem}-{number:03}{suffix}")
        with suppress(FileExistsError):
            path.touch(exist_ok=False)
            break
    return path


def source_code(session: Session) -> str:
    """Return lines of Python that compute the run on show, and leave it in `result`."""
    shown = session.shown
    lines = ["import epilib", "", _source_of_given(session)]
    subject = "given"
    if shown.changes:
        keywords = [f"{name}={change.code}" for name, change in shown.changes.items()]
        lines.append(_format_call("changed = given.replace", keywords))
        subject = "changed"
    function, arguments = "epilib.solve", [subject]
    if shown.sweep:
        function = shown.sweep.code
    elif shown.optimum:
        lines.insert(1, "from epilib.explorer import other_optimum")
        function, arguments = "other_optimum", [subject, str(shown.optimum)]
    for name, value in shown.inputs.solver.items():
        try:
            arguments.append(f"{name}={to_source(value)}")
        except TypeError:
            arguments.append(f"{name}=solver[{name!r}]")
            lines.append(f"# solver[{name!r}] is what you gave to explore")
    if shown.stride > 1:
        arguments.append(f"times=[*{subject}.times[:-1:{shown.stride}], {subject}.times[-1]]")
    call = _format_call(f"result = {function}", arguments)
    if shown.failure:
        handler = "except epilib.ConvergenceError as error:\n    result = error.result"
        call = "try:\n    " + call.replace("\n", "\n    ") + "\n" + handler
    return "\n".join([*lines, call])


def _source_of_given(session: Session) -> str:
    """Return the line that makes the first problem: by its builder, or else by its variable."""

    given, builder = session.inputs.given, session.inputs.guide.builder
    if builder and given.recipe:
        with suppress(TypeError):
            keywords, later = (
                [f"{k}={to_source(v)}" for k, v in values.items()] for values in given.recipe[1:]
            )
            line = _format_call(f"given = {builder}", keywords)
            return line + (_format_call(".replace", later) if later else "")
    notebook = vars(sys.modules["__main__"]).copy()
    names = [k for k, v in notebook.items() if v is given and not k.startswith("_")]
    return f"given = {[*names, 'problem'][0]}  # the problem that you gave to explore"


def _format_call(function: str, arguments: list[str]) -> str:
    line = f"{function}({', '.join(arguments)})"
    if len(line) <= MAX_LINE_LENGTH:
        return line
    return "\n".join([f"{function}(", *(f"    {argument}," for argument in arguments), ")"])


def curves_csv(session: Session) -> str:
    """Return the compartments, the controls and any reproduction number over time."""
    if not session.has_map:
        session.compute_r0()
    found = charts.state_charts(session) + charts.control_charts(session)
    return _charts_csv(session, found + charts.reproduction_charts(session))


def limits_csv(session: Session) -> str:
    reports = charts.limit_reports(session)
    return _charts_csv(session, [chart for report in reports for chart in report.charts])


def maps_csv(session: Session, frame: int) -> str:
    """Return a row for each place, at one of the kept times."""
    run, space = session.shown.result, session.shown.problem.space
    frame = integer("frame", frame, 0, len(run.time) - 1)
    table = pd.MultiIndex.from_product(space.coords.values(), names=space.dims).to_frame(False)
    if isinstance(space, Regions):
        table["name"] = space.names.values
    table[str(words.meaning(run, "time"))] = run.time.values[frame]
    values, label = charts.map_values(session)
    for role, frames in zip((WITHOUT, WITH), values, strict=True):
        table[f"{label}, {role}"] = frames[frame].ravel()
    return _to_csv(table)


def strategies_csv(session: Session, combined: bool) -> str:
    table = session.shown.compare(combined)
    headers = {name: f"{name}: {meaning}" for name, meaning in table.attrs["meanings"].items()}
    return _to_csv(table.rename(columns=headers))


def _charts_csv(session: Session, found: list[Chart]) -> str:
    """Return a row for each time, and a column for each line."""
    columns = []
    for chart in found:
        for line in chart.lines:
            parts = [str(Meaning(chart.title, chart.unit)), line.label, line.role]
            columns.append(pd.Series(line.values, line.times, name=", ".join(filter(None, parts))))
    table = pd.concat(columns, axis=1, sort=True) if columns else pd.DataFrame()
    clock = str(words.meaning(session.shown.without, "time"))
    return _to_csv(table.reset_index(names=clock, allow_duplicates=True))


def _to_csv(table: pd.DataFrame) -> str:
    """Quote all text, and give it an apostrophe where a spreadsheet would run it as a formula."""
    return escape_formulas(table).to_csv(
        index=False, lineterminator="\r\n", quoting=csv.QUOTE_NONNUMERIC
    )
