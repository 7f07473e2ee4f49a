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
from typing import Any

import nbformat
import psutil
from tqdm import tqdm

from epilib.compendium import report, writing
from epilib.compendium.ownership import is_ours
from epilib.compendium.study import settings
from epilib.core.values import refuse_unknown
from epilib.papers.paper import paper

KERNEL = "epilib-reproduce"
PACKAGE = Path(__file__).parents[1]
NOTEBOOKS = (
    PACKAGE / "notebooks" if (PACKAGE / "notebooks").is_dir() else PACKAGE.parent / "notebooks"
)


def reproduce(keys: Sequence[str], out: Path | None, parameters: Mapping[str, Any]) -> Path:
    """Returns the folder that it wrote. A parameter goes to each of the papers that has it.

    out: by default `results`, or with parameters a new folder in `runs`.
    """
    known = {key: ["printed", *paper(key).defaults] for key in keys}
    if "output_dir" in parameters:
        raise ValueError("-p output_dir would put all papers in one folder; use --out")
    refuse_unknown(parameters, dict.fromkeys(name for names in known.values() for name in names))
    own = {key: {k: v for k, v in parameters.items() if k in names} for key, names in known.items()}
    for key, values in own.items():
        try:
            settings(paper(key), values)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    is_apart = out is None and bool(parameters)
    out = writing.new_folder(Path("runs", "reproduce")) if is_apart else out or Path("results")
    writing.clean_up(out)
    # What can be foreseen is refused before the work. `staged` looks at every file after it.
    expected = [out / name for name in report.FILES]
    for key in own:
        expected += [out / key / f"fig{number:02d}.png" for number in paper(key).figures]
        expected += [out / key / f"{name}.csv" for name in report.TABLES]
    for path in expected:
        writing.refuse_foreign(path, is_ours)
    try:
        with writing.staged(out, is_ours) as new:
            execute(
                {NOTEBOOKS / f"{k}.ipynb": (new / k, own[k] | {"output_dir": "."}) for k in own}
            )
            report.write(new, earlier=out)
    finally:
        if is_apart and not any(out.iterdir()):
            out.rmdir()
    return out


def execute(jobs: Mapping[Path, tuple[Path, Mapping[str, Any]]]) -> None:
    """Run each notebook in its folder, with its parameters, and leave the executed copy there."""
    # A kernel of its own, since the user's "python3" may be that of another environment.
    with tempfile.TemporaryDirectory() as home:
        launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        spec = Path(home, "kernels", KERNEL, "kernel.json")
        spec.parent.mkdir(parents=True)
        spec.write_text(
            json.dumps({"argv": launch, "display_name": "Python 3", "language": "python"})
        )
        _execute(jobs, home)
    for path, (folder, _) in jobs.items():
        notebook = nbformat.read(folder / path.name, 4)
        notebook.metadata.kernelspec = nbformat.read(path, 4).metadata.kernelspec
        nbformat.write(notebook, folder / path.name)


def _execute(jobs: Mapping[Path, tuple[Path, Mapping[str, Any]]], kernels: str) -> None:
    cells = {
        path: sum(c.cell_type == "code" for c in nbformat.read(path, 4).cells) for path in jobs
    }
    started: list[subprocess.Popen[str]] = []
    # One thread each: the notebooks run side by side, and sums then do not depend on the cores.
    environment = os.environ | {"EPILIB_STILL": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONUTF8": "1"}
    environment["JUPYTER_PATH"] = kernels

    def run(path: Path) -> None:
        folder, parameters = jobs[path]
        folder.mkdir(parents=True, exist_ok=True)
        command = [
            sys.executable,
            "-m",
            "papermill",
            str(path),
            path.name,
            "-k",
            KERNEL,
            "-y",
            json.dumps(parameters),
        ]
        command += ["--log-output", "--no-progress-bar", "--no-request-save-on-cell-execute"]
        quiet: dict[str, Any] = {
            "stdout": subprocess.PIPE,
            "stderr": subprocess.STDOUT,
            "stdin": subprocess.DEVNULL,
        }
        with subprocess.Popen(
            command, cwd=folder, env=environment, encoding="utf-8", errors="replace", **quiet
        ) as process:
            started.append(process)
            last = ""
            for line in process.stdout or ():
                last = line.strip() or last
                bar.update(line.startswith("Ending Cell"))
        if process.returncode:
            raise ValueError(f"{path.name} failed, and earlier results are untouched. {last}")
        bar.set_postfix_str(f"{path.stem} done")

    total = sum(len(nbformat.read(path, 4).cells) + bool(jobs[path][1]) for path in jobs)
    interval = 0.2 if sys.stderr.isatty() else 10
    with (
        tqdm(total=total, desc="notebooks", unit="cell", mininterval=interval) as bar,
        ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool,
    ):
        try:
            for done in as_completed(
                [pool.submit(run, path) for path in sorted(jobs, key=lambda p: -cells[p])]
            ):
                done.result()
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            for process in started:
                _stop(process)
            raise


def _stop(process: subprocess.Popen[str]) -> None:
    """End papermill and its kernel."""
    with contextlib.suppress(psutil.Error):
        is_running = process.poll() is None
        family = psutil.Process(process.pid).children(recursive=True) if is_running else []
        process.kill()
        for child in family:
            child.kill()


def copy_notebooks(folder: Path) -> list[str]:
    """Copy the notebooks that are not in the folder yet, and return their names."""
    new = [path for path in sorted(NOTEBOOKS.glob("*.ipynb")) if not (folder / path.name).exists()]
    with writing.staged(folder) as scratch:
        for path in new:
            (scratch / path.name).write_bytes(path.read_bytes())
    return [path.name for path in new]
