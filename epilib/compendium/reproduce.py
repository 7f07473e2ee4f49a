"""Run the papers' notebooks with papermill, and put their results in place when all are done."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

import nbformat
import psutil
from tqdm import tqdm

from epilib.compendium import report, writing
from epilib.compendium.files import is_ours
from epilib.compendium.parameters import build_runs
from epilib.core.values import refuse_unknown
from epilib.papers.paper import Keywords, load_paper

KERNEL = "epilib-reproduce"
MAX_WORKERS = 4  # notebooks that run at the same time; each has its own kernel and copy of JAX
PACKAGE = Path(__file__).parents[1]
# An installed wheel has the notebooks inside the package, and a clone has them beside it.
NOTEBOOKS = (
    PACKAGE / "notebooks" if (PACKAGE / "notebooks").is_dir() else PACKAGE.parent / "notebooks"
)


def reproduce(keys: Sequence[str], out: Path | None, parameters: Keywords) -> Path:
    """Run these papers' notebooks, write their results and the report, and return the folder.

    Parameters
    ----------
    out
        The folder to write. By default it is `results`, or with parameters a new one in `runs`.
    parameters
        Notebook parameters. Each goes to those of the papers that have it.
    """
    by_paper = _distribute_parameters(keys, parameters)
    needs_new_folder = out is None and bool(parameters)
    if out is None:
        out = writing.new_folder(Path("runs", "reproduce")) if parameters else Path("results")
    writing.clean_up(out)
    _refuse_foreign_files(keys, out)
    try:
        with writing.transaction(out, is_ours) as scratch:
            execute({NOTEBOOKS / f"{key}.ipynb": (scratch / key, by_paper[key]) for key in keys})
            report.write(scratch, earlier=out)
    finally:
        if needs_new_folder and not any(out.iterdir()):
            out.rmdir()
    return out


def _distribute_parameters(keys: Sequence[str], parameters: Keywords) -> dict[str, Keywords]:
    """Return the parameters of each paper's notebook. Bad ones are refused before any work."""
    known = {key: ["printed", *load_paper(key).defaults] for key in keys}
    if "output_dir" in parameters:
        raise ValueError("-p output_dir would put all papers in one folder; use --out")
    refuse_unknown(parameters, dict.fromkeys(name for names in known.values() for name in names))
    by_paper: dict[str, Keywords] = {}
    for key, names in known.items():
        own = {name: value for name, value in parameters.items() if name in names}
        try:
            build_runs(load_paper(key), own)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
        by_paper[key] = own | {"output_dir": "."}  # each notebook runs in its results folder
    return by_paper


def _refuse_foreign_files(keys: Sequence[str], out: Path) -> None:
    """Refuse at once if a file of the user's has the name of a result that is sure to be written.

    This only saves time, since the transaction checks every file again after the work.
    """
    expected = [out / name for name in report.FILES]
    for key in keys:
        expected += [out / key / f"fig{number:02d}.png" for number in load_paper(key).figures]
        expected += [out / key / f"{name}.csv" for name in report.REQUIRED_TABLES]
    for path in expected:
        writing.refuse_foreign(path, is_ours)


def execute(jobs: Mapping[Path, tuple[Path, Keywords]]) -> None:
    """Run notebooks in parallel. If one fails, stop the others and raise a ValueError.

    `jobs` maps each notebook to its folder and its parameters. The notebook runs in that folder,
    and its executed copy is left there.
    """
    notebooks = {path: nbformat.read(path, 4) for path in jobs}
    processes: list[subprocess.Popen[str]] = []

    def run(path: Path) -> None:
        folder, parameters = jobs[path]
        with _start_papermill(path, folder, parameters, jupyter_path) as process:
            processes.append(process)
            last_line = ""
            for line in process.stdout or ():
                last_line = line.strip() or last_line
                bar.update(line.startswith("Ending Cell"))
        if process.returncode:
            raise ValueError(f"{path.name} failed, and earlier results are untouched. {last_line}")
        # The copy names our temporary kernel, with which the user could not open it.
        executed = nbformat.read(folder / path.name, 4)
        executed.metadata.kernelspec = notebooks[path].metadata.kernelspec
        nbformat.write(executed, folder / path.name)
        bar.set_postfix_str(f"{path.stem} done")

    def count_code_cells(path: Path) -> int:
        return sum(cell.cell_type == "code" for cell in notebooks[path].cells)

    longest_first = sorted(jobs, key=count_code_cells, reverse=True)
    # papermill adds one cell to a notebook that gets parameters.
    total = sum(len(notebooks[path].cells) + bool(jobs[path][1]) for path in jobs)
    interval = 0.2 if sys.stderr.isatty() else 10  # seconds; a log file should get few updates
    # With one more notebook than cores at a time, no core idles for long while the last one runs.
    workers = min((os.cpu_count() or 1) + 1, MAX_WORKERS)
    with (
        tempfile.TemporaryDirectory() as jupyter_path,
        tqdm(total=total, desc="notebooks", unit="cell", mininterval=interval) as bar,
        ThreadPoolExecutor(workers) as pool,
    ):
        _install_kernel(jupyter_path)
        try:
            for future in as_completed([pool.submit(run, path) for path in longest_first]):
                future.result()
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            for process in processes:
                _stop(process)
            raise


def _install_kernel(jupyter_path: str) -> None:
    """Define a kernel that runs this Python. The user's "python3" may be another environment's."""
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = Path(jupyter_path, "kernels", KERNEL, "kernel.json")
    spec.parent.mkdir(parents=True)
    spec.write_text(json.dumps({"argv": command, "display_name": "Python 3", "language": "python"}))


def _start_papermill(
    notebook: Path, folder: Path, parameters: Keywords, jupyter_path: str
) -> subprocess.Popen[str]:
    """Start papermill on a notebook. The process's `stdout` carries its log."""
    folder.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "papermill", str(notebook), notebook.name]
    command += ["-k", KERNEL, "-y", json.dumps(parameters)]
    command += ["--log-output", "--no-progress-bar", "--no-request-save-on-cell-execute"]
    environment = os.environ | {
        "JUPYTER_PATH": jupyter_path,
        "EPILIB_STILL": "1",  # the explorer shows a picture in place of its widgets
        "OPENBLAS_NUM_THREADS": "1",  # so that rounding in sums does not depend on the cores
        "PYTHONUTF8": "1",
    }
    return subprocess.Popen(
        command,
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    )


def _stop(process: subprocess.Popen[str]) -> None:
    """Kill a papermill process and its kernel."""
    with contextlib.suppress(psutil.Error):
        is_running = process.poll() is None
        descendants = psutil.Process(process.pid).children(recursive=True) if is_running else []
        process.kill()
        for child in descendants:
            child.kill()


def copy_notebooks(folder: Path) -> list[str]:
    """Copy the notebooks that are not in the folder yet, and return their names."""
    new = [path for path in sorted(NOTEBOOKS.glob("*.ipynb")) if not (folder / path.name).exists()]
    with writing.transaction(folder) as scratch:
        for path in new:
            (scratch / path.name).write_bytes(path.read_bytes())
    return [path.name for path in new]
