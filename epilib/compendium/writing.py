"""Put results in place so that nobody's work is lost.

Files are written to a scratch folder, and then replace the earlier ones all together or not at
all. Only files that epilib wrote are replaced. The scratch folder of a run that was killed is
found by the next, which undoes whatever that run had half done.
"""

import itertools
import json
import os
import shutil
import signal
import socket
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

PREFIX = ".epilib.partial"


@contextmanager
def staged(folder: Path, may_replace: Callable[[Path], bool] = lambda path: True) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` if the block ends well. Others there stay."""
    require_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    clean_up(folder)
    scratch = Path(tempfile.mkdtemp(prefix=PREFIX, dir=folder))
    try:
        (scratch / "owner.json").write_text(json.dumps(_identity(os.getpid())))
        (scratch / "new").mkdir()
        yield scratch / "new"
        try:
            _replace_all(scratch, folder, may_replace)
        except (ValueError, OSError) as error:
            kept = new_folder(folder / "unplaced")
            shutil.copytree(scratch / "new", kept, dirs_exist_ok=True)
            raise ValueError(
                f"{error}. Nothing was replaced; the finished run is in {kept}"
            ) from None
    finally:
        if not (scratch / "moves.json").exists():  # else it holds earlier files, for `clean_up`
            shutil.rmtree(scratch, ignore_errors=True)


def new_folder(stem: Path) -> Path:
    """An empty folder under the first number that is free, such as runs/sis_cell-001."""
    numbers = itertools.count(1)
    while True:
        path = Path(f"{stem}-{next(numbers):03}")
        with suppress(FileExistsError):
            path.mkdir(parents=True)
            return path


def require_folder(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise ValueError(
            f"cannot write into {existing}; give a writable folder as --out or output_dir"
        )


def refuse_foreign(place: Path, may_replace: Callable[[Path], bool]) -> None:
    if place.is_dir():
        raise ValueError(f"{place} is a folder, where a result belongs; move it away")
    if place.exists() and not may_replace(place):
        raise ValueError(
            f"{place} is not a file that epilib wrote, and a result belongs there; move it away, "
            "or name another folder"
        )


def clean_up(folder: Path) -> None:
    """Undo and remove what runs that are no longer alive have left here, or a level down."""
    for scratch in [*folder.glob(f"{PREFIX}*"), *folder.glob(f"*/{PREFIX}*")]:
        try:
            owner = json.loads((scratch / "owner.json").read_text())
            is_alive = owner[0] != socket.gethostname() or owner == _identity(owner[1])
        except (OSError, ValueError):
            is_alive = False
        if scratch.is_dir() and not is_alive:
            _undo(scratch, scratch.parent)
            shutil.rmtree(scratch, ignore_errors=True)


def _replace_all(scratch: Path, folder: Path, may_replace: Callable[[Path], bool]) -> None:
    new = scratch / "new"
    names = sorted(path.relative_to(new).as_posix() for path in new.rglob("*") if path.is_file())
    for name in names:
        require_folder((folder / name).parent)
        refuse_foreign(folder / name, may_replace)
    with _uninterrupted():
        (scratch / "moves.json").write_text(json.dumps(names))
        try:
            for name in names:
                if (folder / name).exists():
                    _move(folder / name, scratch / "old" / name)
                _move(new / name, folder / name)
        except BaseException:
            _undo(scratch, folder)
            raise
        (scratch / "moves.json").unlink()


def _undo(scratch: Path, folder: Path) -> None:
    """Take back the new files that have been moved, and put the earlier ones in their places."""
    journal = scratch / "moves.json"
    with suppress(FileNotFoundError, json.JSONDecodeError):
        for name in json.loads(journal.read_text()):
            if not (scratch / "new" / name).exists() and (folder / name).exists():
                _move(folder / name, scratch / "new" / name)
            if (scratch / "old" / name).exists():
                _move(scratch / "old" / name, folder / name)
    journal.unlink(missing_ok=True)


def _move(path: Path, place: Path) -> None:
    place.parent.mkdir(parents=True, exist_ok=True)
    os.replace(path, place)


def _identity(pid: int) -> list[object]:
    """A process, told apart from a later one with the same number. A dead one has no start."""
    try:
        process = psutil.Process(pid)
        began = None if process.status() == psutil.STATUS_ZOMBIE else round(process.create_time())
    except psutil.Error:
        began = None
    return [socket.gethostname(), pid, began]


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Let the renames, which take a moment, finish whatever signal arrives."""
    main = threading.current_thread() is threading.main_thread()
    before = {
        kind: signal.signal(kind, signal.SIG_IGN)
        for kind in (signal.SIGINT, signal.SIGTERM)
        if main
    }
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
