"""The kernel's side of the live explorer.

The browser sends a batch of edits and waits for `answered` before it sends the next, so no queue
builds up, and nothing runs here unless a browser asks. `browser/link.js` is the other side.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import anywidget
import traitlets

from epilib.core.values import choice
from epilib.explorer import export, messages
from epilib.explorer.session import Session

BROWSER = Path(__file__).with_name("browser")
SCRIPTS = ["basics", "link", "maps", "curves", "time", "sliders", "economics", "header", "main"]
# An edit is a list: the name of a method of Session or of a task, and then its arguments.
EDITS = ["set", "click", "use_preset", "reset", "open_example"]
EDITS += ["select_compartment", "select_place", "set_per_head"]
SOLVED_EDITS = ["pin", "select_optimum", "compute_r0"]  # these need the settings solved first
# The browser sends these without the user's doing, so they leave the last message in place.
BACKGROUND_EDITS = ["compare", "compute_r0", "equations", "still"]
NO_EQUATIONS = (
    "<p>The equations of this model cannot be written as formulas. To see why, call "
    "<code>epilib.derive(problem)</code>.</p>"
)
ERRORS = Exception, KeyboardInterrupt  # a user's stepper may raise anything
DOWNLOADS: dict[str, Callable[..., str | bytes]] = {
    "figure": export.figure_file,
    "curves": export.curves_csv,
    "maps": export.maps_csv,
    "limits": export.limits_csv,
    "strategies": export.strategies_csv,
}


class Widget(anywidget.AnyWidget):
    """Applies the browser's edits to a session, and sends back the outcome as traits."""

    # A widget is one module, so the scripts are joined, and share their names without imports.
    _esm = "\n".join((BROWSER / f"{name}.js").read_text(encoding="utf-8") for name in SCRIPTS)
    _css = "\n".join(path.read_text(encoding="utf-8") for path in sorted(BROWSER.glob("*.css")))

    still = traitlets.Unicode().tag(sync=True)  # the class of the picture that this panel replaces
    setup = traitlets.Dict().tag(sync=True)  # `messages` makes this and the next four
    requested = traitlets.Dict().tag(sync=True)
    summary = traitlets.Dict().tag(sync=True)
    frames = traitlets.Dict().tag(sync=True)
    charts = traitlets.Dict().tag(sync=True)
    run = traitlets.Int().tag(sync=True)  # counts the runs that have been on show
    table = traitlets.Dict().tag(sync=True)  # of cost-effectiveness
    equations = traitlets.Dict().tag(sync=True)  # their HTML, and the run that they belong to
    saved = traitlets.Dict().tag(sync=True)  # the file that was last saved
    download = traitlets.Dict().tag(sync=True)  # a CSV or PDF file for the browser to save
    message = traitlets.Unicode().tag(sync=True)  # an error or a warning
    answered = traitlets.Unicode().tag(sync=True)  # the id of the last request

    def __init__(
        self, session: Session, still: str = "", redraw: Callable[[], None] = lambda: None
    ) -> None:
        super().__init__(still=still)
        self._session, self._request = session, ""
        self._tasks: dict[str, Callable[..., None]] = {
            "keep": lambda: self._report_file(export.save_result(session)),
            "animate": lambda: self._report_file(export.save_animation(session)),
            "compare": self._compare,
            "equations": self._write_equations,
            "download": self._download,
            "still": redraw,
        }
        self._failed_settings: dict[str, Any] | None = None  # so that they are not tried again
        self._failure = ""
        self._made_from: dict[str, list[object]] = {}
        self._publish()
        self.message = self._solver_message()
        self.on_msg(lambda _widget, request, _buffers: self.answer(request))

    def answer(self, request: dict[str, Any]) -> None:
        """Apply a batch of edits in order. Settings are solved when something needs them."""
        session, self._request, failure = self._session, request["id"], ""
        with self.hold_sync():  # the browser gets one message
            for kind, *arguments in request["edits"]:
                try:
                    if choice("the edit", kind, [*EDITS, *SOLVED_EDITS, *self._tasks]) not in EDITS:
                        self._solve()
                    (self._tasks.get(kind) or getattr(session, kind))(*arguments)
                except ERRORS as error:
                    failure = _describe_error(error)
            try:
                self._solve()
            except ERRORS as error:
                failure = _describe_error(error)
            if failure or any(kind not in BACKGROUND_EDITS for kind, *_ in request["edits"]):
                self.message = failure or self._solver_message()
            self.answered = request["id"]

    def _solve(self) -> None:
        """Solve the settings if they are new, and publish. An error becomes the panel's message."""
        if self._session.settings != self._failed_settings:
            self._failed_settings, self._failure = None, ""
            try:
                self._session.update()
            except ERRORS as error:
                self._failed_settings = dict(self._session.settings)
                self._failure = (
                    f"{_describe_error(error)} The picture is of the last settings that worked."
                )
        self._publish()

    def _solver_message(self) -> str:
        shown = self._session.shown
        return self._failure or _end_sentence(shown.failure) or " ".join(shown.warnings)

    def _report_file(self, path: Path) -> None:
        short = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
        self.saved = {"run": self.run, "file": str(short)}

    def _download(self, what: str, *arguments: object) -> None:
        content = DOWNLOADS[choice("the table", what, DOWNLOADS)](self._session, *arguments)
        name = f"{self._session.inputs.guide.name}-{what}"
        self.download = {"request": self._request, "name": name, "content": content}

    def _write_equations(self) -> None:
        """This takes longer than many a solve, so the browser asks only while it shows them."""
        from epilib.analysis.derive import equations_html  # SymPy is slow to import

        html = equations_html(self._session.shown.problem) or NO_EQUATIONS
        self.equations = {"run": self.run, "html": html}

    def _compare(self, combined: bool) -> None:
        table = {"run": self.run, "combined": combined, "rows": [], "message": ""}
        try:
            rows = self._session.shown.compare(combined)
            table["split"] = rows.attrs["split"]
            table["rows"] = rows.astype(object).where(rows.notna(), None).to_dict("records")
        except ERRORS as error:
            table["message"] = _describe_error(error)
        self.table = table

    def _publish(self) -> None:
        """Bring the traits up to date. Each is computed again only if its sources changed."""
        session, shown = self._session, self._session.shown
        runs = [shown, session.pinned, shown.reproduction is None]
        parts: dict[str, tuple[Callable[[Session], object], list]] = {
            "run": (lambda _: self.run + 1, [shown]),
            "setup": (messages.setup, [session.inputs]),
            "summary": (messages.summary, runs),
            "frames": (messages.frames, [shown, session.compartment, session.per_head]),
            "charts": (messages.curves, [*runs, session.place]),
        }
        self.requested = messages.requested(session)
        for name, (make, sources) in parts.items():
            if sources != self._made_from.get(name):
                setattr(self, name, make(session))
                self._made_from[name] = sources


def _end_sentence(text: str) -> str:
    return text and text.rstrip(".") + "."


def _describe_error(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    expected = isinstance(error, ValueError | RuntimeError | OSError)
    return _end_sentence(str(error) if expected else f"{type(error).__name__}: {error}")
