"""Default solves reach the known optima, in about as many sweeps as record.json says."""

import json

import field
import pytest
import record

import epilib

RECORDED = json.loads(record.RECORD.read_text("utf-8"))


@pytest.mark.parametrize("name", record.PROBLEMS)
def test_j_and_the_number_of_sweeps_are_as_recorded(name):
    now, before = record.summary(record.solved(name)), RECORDED[name]
    assert now["objective"] == pytest.approx(before["objective"], rel=1e-6)
    assert now["method"] == before["method"]
    # Another processor or version of JAX rounds differently, which moves the counts a little.
    assert sum(now["sweeps"].values()) <= 1.3 * sum(before["sweeps"].values()) + 2


@pytest.mark.parametrize("name", field.PROBLEMS)
def test_a_default_solve_finds_the_best_known_optimum(name):
    problem, known = field.PROBLEMS[name](), field.OPTIMA[name]
    result = record.solved(name)
    assert result.status == "converged"
    if name == "peak":  # lower than IPOPT's; the next test replays it
        assert known * 0.999 < result.objective < known
    else:
        assert result.objective == pytest.approx(known, rel=1e-6)
    assert (result.method == "spectral") == (name in ("daily", "national", "weekly"))
    worse = {"daily": 27_883_965, "national": 30_239_803, "weekly": 27_903_891}
    if name in worse:
        assert json.loads(result.other_optima) == [pytest.approx(worse[name], rel=1e-6)]
    assert epilib.check(result, problem).passed.all()


@pytest.mark.parametrize("name", field.CONTINUOUS)
def test_the_optima_of_differential_equations(name):
    build, optimum = field.CONTINUOUS[name]
    problem = build()
    result = record.solved(name)
    assert result.objective == pytest.approx(optimum, rel=1e-7)
    assert epilib.check(result, problem).passed.all()


def test_the_published_optimum_for_tuberculosis():
    assert record.solved("tuberculosis").objective == pytest.approx(5152.07310, rel=1e-6)


@pytest.mark.parametrize("name", field.HARD)
def test_a_default_solve_reaches_the_optimum_of_ipopt(name):
    (build, optimum), result = field.HARD[name], record.solved(name)
    assert result.status == "converged"
    assert 0.999 * optimum < result.objective <= optimum * (1 + 1e-6)
    assert epilib.check(result, build()).passed.all()


def test_two_starts_that_become_one_point_are_solved_once():
    first, second = record.solved("ages").start_sweeps.values[:2]
    assert second < first / 5
