"""Replace earlier results in a transaction: with all the new files, or with none of them.

A transaction works in a scratch folder inside its destination, which holds

    owner.json   the process that is writing
    new/         the new files, until they are moved into place
    old/         the earlier files that they have displaced
    moves.json   a journal of the files to move, which exists only while they are being moved

If the process is killed, the next transaction in that folder reads the journal, and rolls back
whatever was half done.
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

SCRATCH_PREFIX = ".epilib.partial"


@contextmanager
def transaction(
    folder: Path, may_replace: Callable[[Path], bool] = lambda path: True
) -> Iterator[Path]:
    """Yield an empty folder, and move its files into `folder` if the block ends without an error.

    Other files in `folder` stay. If an existing file cannot be replaced, or `may_replace` refuses
    it, nothing is replaced, and the new files are kept in a folder that the ValueError names.
    """
    require_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    clean_up(folder)
    scratch = Path(tempfile.mkdtemp(prefix=SCRATCH_PREFIX, dir=folder))
    try:
        (scratch / "owner.json").write_text(json.dumps(_identify_process(os.getpid())))
        (scratch / "new").mkdir()
        yield scratch / "new"
        try:
            _commit(scratch, folder, may_replace)
        except (ValueError, OSError) as error:
            rescue = new_folder(folder / "unplaced")
            shutil.copytree(scratch / "new", rescue, dirs_exist_ok=True)
            raise ValueError(
                f"{error}. Nothing was replaced; the finished run is in {rescue}"
            ) from None
    finally:
        # If the journal is still there, `clean_up` needs the scratch folder to roll back.
        if not (scratch / "moves.json").exists():
            shutil.rmtree(scratch, ignore_errors=True)


def new_folder(stem: Path) -> Path:
    """Create and return a folder with the first free number, such as runs/sis_cell-001."""
    numbers = itertools.count(1)
    while True:
        path = Path(f"{stem}-{next(numbers):03}")
        with suppress(FileExistsError):
            path.mkdir(parents=True)
            return path


def require_folder(folder: Path) -> None:
    """Raise a ValueError unless the folder can be written, or can be created."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise ValueError(
            f"cannot write into {existing}; give a writable folder as --out or output_dir"
        )


def refuse_foreign(destination: Path, may_replace: Callable[[Path], bool]) -> None:
    """Raise a ValueError if something that may not be replaced is where a result belongs."""
    if destination.is_dir():
        raise ValueError(f"{destination} is a folder, where a result belongs; move it away")
    if destination.exists() and not may_replace(destination):
        raise ValueError(
            f"{destination} is not a file that epilib wrote, and a result belongs there; move it "
            "away, or name another folder"
        )


def clean_up(folder: Path) -> None:
    """Roll back and remove the transactions of dead processes, here and one level down."""
    for scratch in [*folder.glob(f"{SCRATCH_PREFIX}*"), *folder.glob(f"*/{SCRATCH_PREFIX}*")]:
        try:
            owner = json.loads((scratch / "owner.json").read_text())
            host, pid = owner[:2]  # a process on another host cannot be checked, so it is left
            is_alive = host != socket.gethostname() or owner == _identify_process(pid)
        except (OSError, ValueError):
            is_alive = False
        if scratch.is_dir() and not is_alive:
            _roll_back(scratch, scratch.parent)
            shutil.rmtree(scratch, ignore_errors=True)


def _commit(scratch: Path, folder: Path, may_replace: Callable[[Path], bool]) -> None:
    """Move all the new files into `folder`, or roll back if a move fails."""
    new = scratch / "new"
    names = sorted(path.relative_to(new).as_posix() for path in new.rglob("*") if path.is_file())
    for name in names:
        require_folder((folder / name).parent)
        refuse_foreign(folder / name, may_replace)
    with _ignore_interrupts():
        (scratch / "moves.json").write_text(json.dumps(names))
        try:
            for name in names:
                if (folder / name).exists():
                    _move(folder / name, scratch / "old" / name)
                _move(new / name, folder / name)
        except BaseException:
            _roll_back(scratch, folder)
            raise
        (scratch / "moves.json").unlink()


def _roll_back(scratch: Path, folder: Path) -> None:
    """Take back the new files that have been moved, and put the earlier ones in their places."""
    journal = scratch / "moves.json"
    with suppress(FileNotFoundError, json.JSONDecodeError):
        for name in json.loads(journal.read_text()):
            if not (scratch / "new" / name).exists() and (folder / name).exists():
                _move(folder / name, scratch / "new" / name)
            if (scratch / "old" / name).exists():
                _move(scratch / "old" / name, folder / name)
    journal.unlink(missing_ok=True)


def _move(path: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    os.replace(path, destination)


def _identify_process(pid: int) -> list[object]:
    """Return a process's host, id and start time, which is None if the process is dead.

    The start time tells it apart from a later process that is given the same id.
    """
    start_time = None
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            start_time = round(process.create_time())
    return [socket.gethostname(), pid, start_time]


@contextmanager
def _ignore_interrupts() -> Iterator[None]:
    """Ignore Ctrl-C and SIGTERM within the block, which should take only a moment."""
    is_main = threading.current_thread() is threading.main_thread()  # no other may set handlers
    kinds = [signal.SIGINT, signal.SIGTERM] if is_main else []
    handlers = {kind: signal.signal(kind, signal.SIG_IGN) for kind in kinds}
    try:
        yield
    finally:
        for kind, handler in handlers.items():
            signal.signal(kind, handler)
