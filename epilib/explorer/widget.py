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
from epilib.explorer import keeping, messages, tables
from epilib.explorer.session import Session

BROWSER = Path(__file__).with_name("browser")
SCRIPTS = ["basics", "link", "maps", "curves", "time", "sliders", "economics", "header", "main"]
# Methods of Session: those that come before the solve, and those that need the settings solved.
EDITS = ["set", "click", "switch", "reset", "open", "show", "divide", "look"]
SOLVED_EDITS = ["pin", "choose", "reproduce"]
UNASKED = ["compare", "reproduce", "still"]  # the browser sends them; they leave a message standing
TABLES: dict[str, Callable[..., str]] = {
    "curves": tables.of_curves,
    "maps": tables.of_maps,
    "limits": tables.of_limits,
    "strategies": tables.of_strategies,
}


class Widget(anywidget.AnyWidget):
    # A widget is one module, so the scripts are joined, and share their names without imports.
    _esm = "\n".join((BROWSER / f"{name}.js").read_text(encoding="utf-8") for name in SCRIPTS)
    _css = "\n".join(path.read_text(encoding="utf-8") for path in sorted(BROWSER.glob("*.css")))

    still = traitlets.Unicode().tag(sync=True)  # the class of the picture that this panel replaces
    fixed = traitlets.Dict().tag(sync=True)  # `messages` makes this and the next four
    asked = traitlets.Dict().tag(sync=True)
    summary = traitlets.Dict().tag(sync=True)
    frames = traitlets.Dict().tag(sync=True)
    charts = traitlets.Dict().tag(sync=True)
    run = traitlets.Int().tag(sync=True)  # counts the runs that have been on show
    table = traitlets.Dict().tag(sync=True)
    saved = traitlets.Dict().tag(sync=True)
    download = traitlets.Dict().tag(sync=True)
    message = traitlets.Unicode().tag(sync=True)
    answered = traitlets.Unicode().tag(sync=True)

    def __init__(
        self, session: Session, still: str = "", redraw: Callable[[], None] = lambda: None
    ) -> None:
        super().__init__(still=still)
        self._session, self._request = session, ""
        self._tasks: dict[str, Callable[..., Any]] = {
            "keep": lambda: self._note_file(keeping.keep(session)),
            "animate": lambda: self._note_file(keeping.animate(session)),
            "compare": self._compare,
            "download": self._download,
            "still": redraw,
        }
        self._tried: dict[str, Any] | None = None  # the last settings that failed, and why
        self._failure = ""
        self._made_from: dict[str, list[Any]] = {}
        self._publish()
        self.message = self._solver_message()
        self.on_msg(lambda _widget, request, _buffers: self.answer(request))

    def answer(self, request: dict[str, Any]) -> None:
        """Apply a batch of edits in order. Settings are solved when something needs them."""
        session, self._request, trouble = self._session, request["id"], ""
        with self.hold_sync():  # the browser gets one message
            for kind, *arguments in request["edits"]:
                try:
                    if choice("the edit", kind, [*EDITS, *SOLVED_EDITS, *self._tasks]) not in EDITS:
                        self._solve()
                        self._publish()
                    (self._tasks.get(kind) or getattr(session, kind))(*arguments)
                except (Exception, KeyboardInterrupt) as error:
                    trouble = _plain(error)
            try:
                self._solve()
                self._publish()
            except (Exception, KeyboardInterrupt) as error:
                trouble = _plain(error)
            if trouble or any(kind not in UNASKED for kind, *_ in request["edits"]):
                self.message = trouble or self._solver_message()
            self.answered = request["id"]

    def _solve(self) -> None:
        if self._session.settings == self._tried:
            return
        self._tried, self._failure = None, ""
        try:
            self._session.update()
        except (Exception, KeyboardInterrupt) as error:  # a user's stepper may raise anything
            self._tried = dict(self._session.settings)
            self._failure = f"{_plain(error)} The picture is of the last settings that worked."

    def _solver_message(self) -> str:
        shown = self._session.shown
        return self._failure or _sentence(shown.failure) or " ".join(shown.cautions)

    def _note_file(self, path: Path) -> None:
        short = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
        self.saved = {"run": self.run, "file": str(short)}

    def _download(self, what: str, *arguments: Any) -> None:
        text = TABLES[choice("the table", what, TABLES)](self._session, *arguments)
        file = f"{self._session.inputs.guide.name}-{what}.csv"
        self.download = {"request": self._request, "file": file, "text": text}

    def _compare(self, combined: bool) -> None:
        table = {"run": self.run, "combined": combined, "rows": [], "message": ""}
        try:
            rows = self._session.shown.compare(combined)
            table["rows"] = rows.astype(object).where(rows.notna(), None).to_dict("records")
        except (Exception, KeyboardInterrupt) as error:
            table["message"] = _plain(error)
        self.table = table

    def _publish(self) -> None:
        """Bring the traits up to date. Each is made again only if what it is made from is new."""
        session, shown = self._session, self._session.shown
        runs = [shown, session.pinned, shown.reproduction is None]
        parts: dict[str, tuple[Callable[[Session], Any], list[Any]]] = {
            "run": (lambda _: self.run + 1, [shown]),
            "fixed": (messages.fixed, [session.inputs]),
            "summary": (messages.summary, runs),
            "frames": (messages.frames, [shown, session.compartment, session.per_head]),
            "charts": (messages.charts, [*runs, session.place]),
        }
        self.asked = messages.asked(session)
        for name, (make, sources) in parts.items():
            if sources != self._made_from.get(name):
                setattr(self, name, make(session))
                self._made_from[name] = sources


def _sentence(text: str) -> str:
    return text and text.rstrip(".") + "."


def _plain(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    expected = isinstance(error, ValueError | RuntimeError | OSError)
    return _sentence(str(error) if expected else f"{type(error).__name__}: {error}")
