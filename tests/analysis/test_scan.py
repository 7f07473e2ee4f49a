"""`scan`, against a loop of `solve` and a problem whose optimum is known."""

import json
import os
import signal
import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epilib
from epilib import Control, Problem, Regions
from epilib._jax import compiled
from epilib.papers import sis_cell

pytestmark = pytest.mark.filterwarnings("ignore:.*points failed")


def builders():
    """Made inside a function so that Dask sends their code, as it does a notebook's."""

    def toy(gain=0.5, price=1.0):
        """J = 10 + 4 · (price/2 · u² − gain · u), whose least is 10 − 2 · gain²/price."""
        return Problem(
            lambda x, u, p, space: {"X": x.X - p.gain * u.u},
            Regions(["one"]),
            steps=4,
            initial={"X": 10},
            parameters={"gain": gain},
            controls={"u": Control(price=price)},
            final_cost=lambda x, p: x.X,
        )

    def deadly(gain, marker=None):
        """At 0.3 it kills its worker: the first time if there is a marker file, or else always."""
        if gain == 0.3 and not (marker and os.path.exists(marker)):
            if marker:
                open(marker, "w").close()
            threading.Event().wait(1)  # a nanny gives up on a worker that dies as it starts
            os._exit(1)
        return toy(gain)

    return toy, deadly


toy, deadly = builders()
GAINS = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
KNOWN = 10 - 2 * np.square(GAINS)


def scan(*arguments, **keywords):
    return epilib.scan(*arguments, progress=False, **keywords)


def saved(folder):
    return {n for f in folder.glob("*.json") for n in json.loads(f.read_text())["points"]}


def test_a_dimension_per_keyword():
    found = scan(toy, gain=np.array(GAINS), price=range(1, 3))
    assert found.objective.dims == ("gain", "price")
    xr.testing.assert_allclose(found.objective, 10 - 2 * found.gain**2 / found.price)
    xr.testing.assert_allclose(found.spending, 2 * found.gain**2 / found.price)
    assert (found.status == "converged").all() and (found.reason == "").all()


def test_equals_solve_on_cells_and_text_and_survives_a_file(tmp_path):
    fixed = {"size": 4, "steps": 30, "beta": 2e-3, "source": (4, 1)}
    patches, keep = [[(2, 2)], [(2, 2), (2, 3)]], {"peak": lambda result: result.I.max()}
    found = scan(sis_cell.problem, patch=patches, cost=["effort", "printed"], keep=keep, **fixed)
    result = epilib.solve(sis_cell.problem(patch=patches[1], **fixed))
    point = found.sel(patch="[(2, 2), (2, 3)]", cost="effort")
    for name in ("objective", "cases", "spending", "status", "residual", "sweeps"):
        assert point[name] == result.attrs[name]
    assert point.peak == result.I.max()
    found.to_netcdf(tmp_path / "scan.nc")
    xr.testing.assert_identical(epilib.load(tmp_path / "scan.nc"), found)
    assert found.format_version == 1


def test_draws_are_crossed_with_values():
    draws = pd.DataFrame({"gain": np.random.default_rng(0).random(3)}, index=[7, 8, 9])
    found = scan(toy().replace, draws, u_price=[1, 2])
    assert found.objective.dims == ("draw", "u_price") and list(found.draw) == [7, 8, 9]
    np.testing.assert_allclose(found.objective, 10 - 2 * np.outer(draws.gain**2, [1, 0.5]))


def test_values_that_cannot_be_typed_are_labelled_by_position(tmp_path):
    found = scan(toy, gain=[np.array([0.1]), np.array([0.2])])
    assert list(found.gain) == ["ndarray 0", "ndarray 1"]
    np.testing.assert_allclose(found.objective, KNOWN[:2])
    found.to_netcdf(tmp_path / "scan.nc")


def test_nothing_is_compiled_per_point():
    def build(gain):
        return toy(gain).replace(final_cost=lambda x, p: np.float64(3) * x.X)

    scan(build, gain=GAINS[:1])
    before = compiled.cache_info().misses
    scan(build, gain=GAINS)
    assert compiled.cache_info().misses == before


def test_a_failure_is_marked_and_costs_no_other_point():
    with pytest.warns(RuntimeWarning, match="1 of 3 points failed.*price=-1"):
        found = scan(toy, price=[1, -1, 2])
    assert list(found.status) == ["converged", "failed", "converged"]
    assert "u_price is -1" in found.reason.values[1]
    np.testing.assert_allclose(found.objective, [9.5, np.nan, 9.75])


def test_no_convergence_is_marked():
    found = scan(toy, gain=[0, 0.4], options={"max_sweeps": 1})
    assert list(found.status) == ["converged", "not converged"]
    assert np.isnan(found.objective[1]) and "max_sweeps" in found.reason.values[1]


def test_a_fault_in_keep_is_named():
    assert "keep's all gives 5 values" in scan(toy, keep={"all": lambda r: r.X}).reason.item()


@pytest.mark.parametrize("build", [toy, toy().replace, lambda **k: toy(**k), sis_cell.problem])
def test_an_unknown_keyword_is_refused_at_once(build, tmp_path):
    with pytest.raises(TypeError, match="gian"):
        scan(build, gian=list(range(100_000)), folder=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ([toy()], {}, "function that returns a Problem"),
        ([toy], {"gain": []}, "gain is empty"),
        ([toy, [1, 2]], {}, "DataFrame"),
        ([toy, pd.DataFrame({"gain": [1]})], {"gain": [1]}, "gain is given twice"),
        ([toy], {"keep": ["X"]}, "functions of a result"),
        ([toy], {"keep": {"gain": len}, "gain": [1]}, "rename one"),
        ([toy], {"options": {"tolerance": -1}}, "tolerance"),
        ([toy], {"client": "cluster"}, "distributed.Client"),
        ([toy], {"threads": 0}, "threads"),
        ([toy], {"gain": range(10_000), "price": range(10_000)}, "past the limit"),
    ],
)
def test_bad_input(arguments, keywords, message):
    with pytest.raises(ValueError, match=message):
        scan(*arguments, **keywords)


def test_progress_bar(capsys):
    epilib.scan(toy, gain=GAINS)
    assert "6/6" in capsys.readouterr().err


def test_ctrl_c_stops_the_scan_and_the_folder_resumes_it(tmp_path, monkeypatch):
    def interrupted(gain):
        if gain == 0.5:
            signal.raise_signal(signal.SIGINT)
        return toy(gain)

    with pytest.raises(KeyboardInterrupt) as caught:
        scan(interrupted, gain=GAINS, folder=tmp_path, threads=1)
    assert "The same call resumes" in caught.value.__notes__[0]
    assert not any(thread.name.startswith("epilib-scan") for thread in threading.enumerate())
    done = len(saved(tmp_path))
    assert 3 <= done <= 4

    (tmp_path / "points-cut.partial").write_text('{"format_')  # as a crash would leave it
    solves, minimize = [], epilib.solver.minimize
    monkeypatch.setattr(
        "epilib.analysis.scan.job.minimize", lambda *a: solves.append(1) or minimize(*a)
    )
    resumed = scan(toy, gain=GAINS, folder=tmp_path)
    assert len(solves) == len(GAINS) - done
    xr.testing.assert_identical(resumed, scan(toy, gain=GAINS))


def test_a_failed_point_is_tried_again(tmp_path):
    scan(lambda gain: toy(gain) if gain < 0.3 else 1 / 0, gain=GAINS, folder=tmp_path)
    np.testing.assert_allclose(scan(toy, gain=GAINS, folder=tmp_path).objective, KNOWN)


@pytest.mark.parametrize(
    ("build", "changes", "message"),
    [
        (toy, {"gain": [0.1, 0.3]}, "differs in values"),
        (toy, {"options": {"tolerance": 1e-3}}, "differs in options"),
        (toy, {"keep": {"end": lambda r: r.X[-1]}}, "differs in keep"),
        (toy, {"price": 2}, "gain=0.1 has changed"),
        (lambda gain: toy(gain, 1 + (gain > 0.15)), {}, "gain=0.2 has changed"),
        (lambda gain: toy(gain).replace(final_cost=lambda x, p: 2 * x.X), {}, "has changed"),
    ],
)
def test_the_folder_of_a_different_scan_is_refused(tmp_path, build, changes, message):
    scan(toy, gain=[0.1, 0.2], folder=tmp_path)
    with pytest.raises(ValueError, match=f"different scan.*{message}"):
        scan(build, **{"gain": [0.1, 0.2], "folder": tmp_path} | changes)


@pytest.mark.parametrize(
    ("content", "message"), [("{", "damaged"), ('{"format_version": 4}', "upgrade epilib")]
)
def test_a_file_that_cannot_be_read_is_named(tmp_path, content, message):
    (tmp_path / "points-1.json").write_text(content)
    with pytest.raises(ValueError, match=rf"points-1\.json.*{message}"):
        scan(toy, folder=tmp_path)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    import dask

    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        # Should the nannies give up all the same, add a worker, or a scan would wait for ever.
        done = threading.Event()

        def supervise():
            while not done.wait(30):
                if not cluster.scheduler.workers:
                    cluster.scale(len(cluster.worker_spec) + 1)

        threading.Thread(target=supervise, daemon=True).start()
        yield client
        done.set()


def test_a_cluster_gives_equal_results_though_it_loses_a_worker(client, tmp_path):
    marker, gains = tmp_path / "died", [*GAINS, "bad", *np.linspace(0.61, 0.9, 30).tolist()]
    same = {"gain": gains, "marker": str(marker), "keep": {"end": lambda r: r.X[-1]}}
    found = scan(deadly, client=client, folder=tmp_path, **same)
    assert marker.exists() and len(saved(tmp_path)) == len(gains) - 1
    xr.testing.assert_identical(found, scan(deadly, **same))
    # The workers' digests of the code hold in this process too.
    xr.testing.assert_identical(found, scan(deadly, folder=tmp_path, **same))


def test_a_point_that_kills_every_worker_costs_no_other(client):
    found = scan(deadly, gain=GAINS, client=client)
    assert found.status.values[2] == "failed" and "KilledWorker" in found.reason.values[2]
    np.testing.assert_allclose(found.objective, np.where(found.gain == 0.3, np.nan, KNOWN))


def test_a_cluster_refuses_an_unknown_keyword(client):
    with pytest.raises(TypeError, match="gian"):
        scan(toy().replace, gian=GAINS, client=client)
