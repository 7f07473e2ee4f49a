"""A real JupyterLab in headless Chromium, for the explorer's browser tests and its benchmark."""

import contextlib
import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbformat
import psutil
import pytest

PATIENCE = 240  # seconds for anything, on a loaded machine
BROWSERS = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable"]
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
SETTINGS = {
    "@jupyterlab/apputils-extension:notification": {"fetchNews": "false", "checkForUpdates": False},
    "@jupyterlab/notebook-extension:tracker": {"windowingMode": "none"},
    "@jupyterlab/docmanager-extension:plugin": {"autosave": False},
}


def find_browser():
    """EPILIB_BROWSER, or a Chromium on PATH, or the one that playwright installed."""
    from playwright.sync_api import sync_playwright

    if chosen := os.environ.get("EPILIB_BROWSER"):
        return shutil.which(chosen)
    if found := next(filter(None, map(shutil.which, BROWSERS)), None):
        return found
    with sync_playwright() as playwright:
        return shutil.which(playwright.chromium.executable_path)


@contextlib.contextmanager
def server(folder):
    """JupyterLab on loopback, with all its files under `folder`. Gives its address and token."""
    for plugin, values in SETTINGS.items():
        path = folder / "settings" / f"{plugin.replace(':', '/')}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(values))
    (folder / "work").mkdir()
    token = secrets.token_hex(16)
    environment = {k: v for k, v in os.environ.items() if k != "EPILIB_STILL"} | {
        "JUPYTER_TOKEN": token,
        "JUPYTER_CONFIG_DIR": str(folder / "config"),
        "JUPYTER_DATA_DIR": str(folder / "data"),
        "JUPYTER_RUNTIME_DIR": str(folder / "runtime"),
        "JUPYTERLAB_SETTINGS_DIR": str(folder / "settings"),
        "JUPYTERLAB_WORKSPACES_DIR": str(folder / "workspaces"),
        "IPYTHONDIR": str(folder / "ipython"),
    }
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--ip=127.0.0.1", f"--port={port}"),
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
        "--LanguageServerManager.autodetect=False",
        *(["--allow-root"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]
    with open(folder / "log", "w") as log:
        process = psutil.Popen(
            command, cwd=folder / "work", env=environment, stdout=log, stderr=subprocess.STDOUT
        )
    try:
        yield _address(process, folder), token
    finally:
        family = [*process.children(recursive=True), process] if process.poll() is None else []
        for member in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait(PATIENCE)


def _address(process, folder):
    """Where the server listens, once it does. It moves on if its port was taken meanwhile."""
    deadline = time.monotonic() + PATIENCE
    while process.poll() is None and time.monotonic() < deadline:
        for path in (folder / "runtime").glob("jpserver-*.json"):
            with contextlib.suppress(OSError, ValueError):
                port = json.loads(path.read_text())["port"]
                socket.create_connection(("127.0.0.1", port)).close()
                return f"http://127.0.0.1:{port}"
        time.sleep(0.1)
    raise RuntimeError(f"JupyterLab did not start:\n{(folder / 'log').read_text()}")


@contextlib.contextmanager
def lab(cells, browser, size=(1280, 1100)):
    """Run cells in a new notebook. Gives the page, once they have run, and its folder."""
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=1000 * PATIENCE)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        address, token = stack.enter_context(server(folder))
        notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)])
        notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
        nbformat.write(notebook, folder / "work" / "explore.ipynb")
        chromium = stack.enter_context(sync_playwright()).chromium
        window = stack.enter_context(chromium.launch(executable_path=browser, args=QUIET))
        page = window.new_page(viewport={"width": size[0], "height": size[1]})
        page.set_default_timeout(1000 * PATIENCE)
        page.goto(f"{address}/lab/tree/explore.ipynb?token={token}")
        page.wait_for_function(
            """() => {
                const notebook = window.jupyterapp?.shell.currentWidget;
                const kernel = notebook?.sessionContext?.session?.kernel;
                return kernel?.connectionStatus === "connected" && kernel.status === "idle";
            }"""
        )
        page.evaluate("jupyterapp.shell.collapseLeft()")
        ran = page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
        if ran is False:
            raise RuntimeError("\n".join(page.locator(".jp-OutputArea").all_inner_texts()))
        yield page, folder / "work"


def needs_browser():
    """The browser's path. Without one, skip; but CI must have one."""
    browser = find_browser()
    if browser is None:
        stop = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
        stop("no browser for the explorer's tests: install chromium, or set EPILIB_BROWSER")
    return browser


@pytest.mark.parametrize(
    ("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)]
)
def test_a_missing_browser_skips_except_in_ci(monkeypatch, tmp_path, ci, outcome):
    monkeypatch.setenv("EPILIB_BROWSER", str(tmp_path / "absent"))
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="no browser") as stop:
        needs_browser()
    assert stop.type is outcome
