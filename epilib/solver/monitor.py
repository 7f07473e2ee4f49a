"""How a caller watches a solve, and can interrupt it."""

import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import jax

if TYPE_CHECKING:
    from tqdm import tqdm

Output = TypeVar("Output")


class Monitor:
    """The callbacks of a solve. This base class shows nothing."""

    status = "first sweep"  # the solver keeps this up to date

    def after_pass(self, detail: str = "") -> None:
        """Called after each pass over the steps. An exception raised here ends the solve."""

    def run(self, compiled: Callable[..., Output], *arguments: object) -> Output:
        """Run compiled code, and wait for it. Other threads may use Python in the meantime."""
        output = compiled(*arguments)
        jax.tree.leaves(output)[0].block_until_ready()
        return output


class StatusLine(Monitor):
    """A status line that appears once a run has gone on for some time. Use it in a `with`."""

    DELAY = 4.0  # seconds after compiling; most solves end sooner, and show nothing

    def __init__(self, show: bool) -> None:
        self.show = show
        self._began: float | None = None
        self._bar: tqdm | None = None

    def after_pass(self, detail: str = "") -> None:
        self._began = self._began or time.monotonic()
        if self.show and self._bar is None and time.monotonic() - self._began > self.DELAY:
            from tqdm import tqdm

            # A notebook shows stderr on a pink background, which stays when the line is erased.
            in_notebook = "ipykernel" in type(sys.stdout).__module__
            self._bar = tqdm(
                file=sys.stdout if in_notebook else sys.stderr,
                desc=self.status,
                bar_format="epilib [{elapsed}] {desc}",
                mininterval=0.2 if sys.stderr.isatty() else 3,  # a log file keeps every update
                leave=False,
            )
        if self._bar is not None:
            self._bar.set_description_str(self.status + detail, refresh=False)
            self._bar.update()

    def __enter__(self) -> "StatusLine":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._bar is not None:
            self._bar.close()
        if isinstance(error, KeyboardInterrupt):
            error.add_note(f"epilib stopped at: {self.status}. The problem is unchanged.")
