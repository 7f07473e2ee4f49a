"""Ways in which a solve could be wrong without a word. Each must be right, or say so."""

import dataclasses
import functools
import importlib
import json
import math
import sys
import types
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from models import own

import epilib
from epilib import Budget, ByTime, Control, Grid, Problem, Regions, papers
from epilib.solver import Objective
from epilib.solver.diagnostics import memory


def decay(step, steps=1, **rest):
    return Problem(step, rest.pop("space", Grid(1)), steps=steps, initial={"I": 1}, **rest)


def last(step, **rest):
    return epilib.simulate(decay(step, **rest)).I[-1].sum().item()


def test_a_closure_in_a_loop_keeps_its_own_value_at_every_length():
    for steps in (3, 6):
        for rate in (0.5, 0.25):

            def step(x, u, p, space):
                return {"I": rate * x.I}  # noqa: B023 (the very mistake)

            assert last(step, steps=steps) == rate**steps


def holders(tmp_path, monkeypatch):
    """Steppers that multiply I by a rate held somewhere, each with the way to change that rate."""

    class Rates:
        rate = 0.5

    class Stepper:
        _rate = 0.5

        def __call__(self, x, u, p, space):
            return {"I": self._rate * x.I}

    @dataclasses.dataclass(slots=True)
    class Settings:
        rate: float = 0.5

    (tmp_path / "jax_model.py").write_text(
        "RATE = 0.5\ndef step(x, u, p, space):\n    return {'I': RATE * x.I}\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "jax_model", raising=False)
    file, module = importlib.import_module("jax_model"), types.ModuleType("config")
    module.rate, settings, array, box = 0.5, Settings(), np.array([0.5]), types.SimpleNamespace()
    box.rate = 0.5
    jitted = jax.jit(lambda I: box.rate * I)

    def body(_, I):
        return box.rate * I

    checkpointed = jax.checkpoint(jitted)

    def unchanged(_, I):
        return I * 1.0 + 0.0

    def long_loop(x, u, p, space):
        return {"I": jax.lax.fori_loop(0, 1, body, jax.lax.fori_loop(0, 1501, unchanged, x.I))}

    def times(rate):
        return lambda x, u, p, space: {"I": rate() * x.I}

    def setter(owner, name):
        return functools.partial(setattr, owner, name)

    return {
        "class": (times(lambda: Rates.rate), setter(Rates, "rate")),
        "callable": (Stepper(), setter(Stepper, "_rate")),
        "dataclass": (times(lambda: settings.rate), setter(settings, "rate")),
        "module": (times(lambda: module.rate), setter(module, "rate")),
        "file": (file.step, setter(file, "RATE")),
        "array": (times(lambda: array), array.fill),
        "jit": (lambda x, u, p, space: {"I": jitted(x.I)}, setter(box, "rate")),
        "checkpoint": (lambda x, u, p, s: {"I": checkpointed(x.I)}, setter(box, "rate")),
        "cond": (
            lambda x, u, p, s: {"I": jax.lax.cond(x.I.sum() > 0, body, body, 0, x.I)},
            setter(box, "rate"),
        ),
        "long loop": (long_loop, setter(box, "rate")),
        "loop": (
            lambda x, u, p, s: {"I": jax.lax.fori_loop(0, 1, body, x.I)},
            setter(box, "rate"),
        ),
    }


HOLDERS = ["class", "callable", "dataclass", "module", "file", "array", "jit", "loop"]
HOLDERS += ["checkpoint", "cond", "long loop"]


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_changed_rate_is_seen_wherever_it_is_held(holder, tmp_path, monkeypatch):
    step, change = holders(tmp_path, monkeypatch)[holder]
    problem = decay(step, final_cost=lambda x, p: x.I)
    same = {"steps": [1, 2], "folder": tmp_path / "scan", "progress": False}
    assert epilib.scan(problem.replace, **same).objective.values.tolist() == [0.5, 0.25]
    change(0.25)
    assert epilib.simulate(problem).objective == epilib.solve(problem).objective == 0.25
    with pytest.raises(ValueError, match="different scan"):
        epilib.scan(problem.replace, **same)
    change(0.5)
    assert last(step, steps=3) == 0.125  # compiled anew, from a trace that was first made earlier
    assert epilib.scan(problem.replace, **same).objective.values.tolist() == [0.5, 0.25]


@pytest.mark.parametrize("holder", HOLDERS[:6])
def test_a_scan_sees_such_a_change_in_what_it_keeps(holder, tmp_path, monkeypatch):
    step, change = holders(tmp_path, monkeypatch)[holder]
    keep = {"kept": lambda result: step(types.SimpleNamespace(I=1.0), None, None, None)["I"]}
    same = {"steps": [1], "folder": tmp_path / "scan", "keep": keep, "progress": False}
    problem = decay(lambda x, u, p, space: {"I": x.I})
    assert epilib.scan(problem.replace, **same).kept == epilib.scan(problem.replace, **same).kept
    change(0.25)
    with pytest.raises(ValueError, match="differs in keep"):
        epilib.scan(problem.replace, **same)


def test_a_changed_rule_for_a_derivative_is_seen():
    def costate(slope):
        same = jax.custom_jvp(lambda I: I)
        same.defjvp(lambda I, change: (I[0], slope * change[0]))
        problem = decay(lambda x, u, p, s: {"I": same(x.I)}, final_cost=lambda x, p: x.I)
        return epilib.solve(problem).costate_I[0].item()

    assert (costate(2.0), costate(3.0)) == (2, 3)


def test_an_audit_and_a_fit_see_a_changed_rate():
    class Rates:
        rate = 0.5

    def costates(x, u, z, p, space):
        return {"I": 1 + Rates.rate * z.I}

    problem = decay(lambda x, u, p, space: {"I": 0.5 * x.I}, steps=5, cost=lambda x, p: x.I)
    scaled = problem.replace(parameters={"k": 1.0})
    counts = epilib.simulate(problem).I

    def observe(x, u, p, space):
        return p.k * Rates.rate * x.I

    for rate in (0.5, 0.25):
        Rates.rate = rate
        assert epilib.audit(problem, costates).passed == (rate == 0.5)
        fitted = epilib.fit(scaled, counts, {"k": (0, 10)}, observe=observe)
        assert fitted.values["k"] == pytest.approx(1 / rate)


def readme(share=lambda v: v, **control):
    def sir(x, u, p, space):
        infections = p.beta * x.S * (x.I + space.inflow(x.I))
        left = x.S - infections - share(u.vaccine) * x.S
        return {"S": left, "I": x.I + infections - p.gamma * x.I}

    return Problem(
        sir,
        Grid(5, 8),
        steps=100,
        initial={"S": 100, "I": {(1, 1): 5}},
        parameters={"beta": 3e-4, "gamma": 0.1},
        controls={"vaccine": Control(**{"price": 1e3} | control)},
        cost=lambda x, p: x.I,
    )


def saturating(v):
    return 0.5 * (1 - jnp.exp(-v))


@pytest.mark.parametrize("starts", ["auto", "none", "full"])
@pytest.mark.parametrize("upper", [1, 1e6, math.inf])
def test_a_bound_that_does_not_bind_changes_nothing(upper, starts):
    result = epilib.solve(readme(saturating, upper=upper), starts=starts)
    assert result.objective == pytest.approx(1782.790, rel=1e-6)


def test_nor_does_one_past_which_people_would_be_negative():
    narrow, wide = (epilib.solve(readme(upper=upper)) for upper in (0.5, math.inf))
    assert narrow.vaccine.max() < 0.5
    assert wide.objective == pytest.approx(narrow.objective, rel=1e-8)


def test_the_check_is_not_fooled_by_a_wide_bound():
    problem = readme(saturating, upper=1e6)
    with pytest.raises(epilib.ConvergenceError) as caught:
        epilib.solve(problem, starts="none", max_sweeps=4)
    boastful = caught.value.result.assign_attrs(status="converged", residual=0.0)
    assert not epilib.check(boastful, problem).passed["the controls meet the maximum principle"]


def test_a_large_constant_in_the_cost_does_not_end_the_search_early():
    problem = readme(saturating).replace(cost=lambda x, p: x.I + 1e5)
    assert epilib.solve(problem).cases - 1e5 * 40 * 101 == pytest.approx(
        epilib.solve(readme(saturating)).cases, rel=1e-4
    )


def test_an_optimum_at_which_j_is_zero():
    problem = decay(
        lambda x, u, p, space: {"I": x.I},
        steps=3,
        controls={"u": Control(price=0, lower=-math.inf, upper=math.inf)},
        cost=lambda x, u, p, space: (3 * u.u - 0.1) ** 2,
    )
    np.testing.assert_allclose(epilib.solve(problem).u[:-1], 0.1 / 3)


def test_j_is_never_above_that_of_a_feasible_policy_that_was_evaluated(monkeypatch):
    seen, forward = [], Objective.forward
    monkeypatch.setattr(Objective, "forward", lambda *a: seen.append(forward(*a)) or seen[-1])
    for waves in range(5, 40, 3):
        bumpy = decay(
            lambda x, u, p, space: {"I": x.I},
            controls={"u": Control(price=0.5)},
            cost=lambda x, u, p, space: 2 + jnp.cos(p.waves * u.u + 1) - u.u,
            parameters={"waves": waves},
        )
        for starts in ("auto", "full"):
            seen.clear()
            result = epilib.solve(bumpy, starts=starts)
            assert result.objective <= min(run.J for run in seen) + 1e-9


def test_switch_times_move_unless_they_are_held():
    paper = papers.sirs_threshold
    problem = paper.problem(**paper.RECONCILED, travel_threshold=100, vaccination_threshold=200)
    result = epilib.solve(problem)
    assert result.objective <= epilib.simulate(problem, {"u": 0.23}).objective < -907.4e6
    assert result.status == "converged" and epilib.check(result).passed.all()
    held = epilib.solve(problem, move_switches=False, starts=["none", "full"])
    assert (held.status, round(held.objective / 1e6)) == ("switch times held", -689)


def alarmed(level, price, switch=lambda x, p: p.level < x.I, **control):
    def step(x, u, p, space):
        new = 0.3 * (1 - u.v) * x.S * x.I / 1000
        return {"S": x.S - new, "I": 0.9 * x.I + new}

    return Problem(
        step,
        Regions(["a"]),
        steps=120,
        initial={"S": 995, "I": 5},
        parameters={"level": level},
        controls={"v": Control(upper=0.8, price=price, switch=switch, **control)},
        cost=lambda x, p: x.I,
    )


def by_dynamic_programming(level, price):
    """The J of a policy on nine levels, from keeping the cheapest run in each cell of states."""
    S, I, J = np.array([995.0]), np.array([5.0]), np.zeros(1)
    for _ in range(120):
        v = np.linspace(0, 0.8, 9)[:, None] * (level < I)
        new = 0.3 * (1 - v) * S * I / 1000
        S, I, J = (a.ravel() for a in (S - new, 0.9 * I + new, J + I + price / 2 * v**2))
        cell = S // 10 * 1000 + np.log(I / level) * 20 // 1
        order = np.lexsort((J, cell))
        kept = order[np.unique(cell[order], return_index=True)[1]]
        S, I, J = S[kept], I[kept], J[kept]
    return (J + I).min()


@pytest.mark.parametrize("price", [20, 200])
def test_a_scan_over_a_threshold_has_an_optimum_at_every_level(price):
    levels = [10, 20, 50, 100, 200]
    found = epilib.scan(alarmed, level=levels, price=price, progress=False)
    assert (found.status == "converged").all()
    assert (found.objective <= [by_dynamic_programming(level, price) for level in levels]).all()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"switch": lambda x, p: ~(x.I.sum() <= p.level) & (x.S > 100)},
        {"switch": lambda x, p: jnp.where(p.level < x.I, 1.0, 0.0)},
        {"switch": lambda x, p: (p.level < x.I) * (x.S > 100)},
        {"switch": lambda x, p: x.I - p.level},
        {"hold": 10},
        {"lower": 0.1},
    ],
)
def test_an_optimum_on_a_threshold_can_be_checked_and_has_a_slope_in_it(changes):
    problem = alarmed(20, 200, **changes)
    result = epilib.solve(problem)
    assert result.status == "converged" and epilib.check(result, problem).passed.all()
    assert result.v_switch_price.max() > 0
    higher = epilib.solve(problem.replace(level=20.02), starts=[result])
    assert epilib.sensitivity(problem, result).derivative["level"] == pytest.approx(
        (higher.objective - result.objective) / 0.02, rel=0.02
    )


@pytest.mark.parametrize(
    "read",
    [
        lambda x, p: x.I[3, 3],
        lambda x, p: x.I[-4, 0],
        lambda x, p: x.I.ravel()[np.array([0, 9])].sum(),
        lambda x, p: x.I.at[3, 0].add(1.0),
        lambda x, p: x.I.at[np.array([3]), :].set(0.0),
        lambda x, p: jnp.arange(4.0)[p.day.astype(int)],  # only at the last step
    ],
)
@pytest.mark.parametrize("role", ["step", "cost"])
def test_an_index_past_the_edge_is_refused(read, role):
    problem = decay(
        lambda x, u, p, space: {"I": x.I + (read(x, p) if role == "step" else 0)},
        steps=5,
        space=Grid(3),
        parameters={"day": ByTime(range(5))},
        cost=read if role == "cost" else None,
    )
    for run in (epilib.simulate, epilib.solve):
        with pytest.raises(ValueError, match=rf"{role} .*(past the edge|out of bounds).*from 0"):
            run(problem)


def test_indices_within_the_edge_or_clipped_on_purpose_are_left_alone():
    def step(x, u, p, space):
        beyond = x.I.at[np.array([7]), 0].get(mode="clip") + x.I[jnp.clip(7, 0, 2), -1]
        smooth = jnp.interp(9 * x.I, np.array([0.0, 1, 2]), np.array([0.0, 3, 4]))
        return {"I": x.I.at[2, 2].set(0.0) + beyond + smooth + jnp.roll(x.I, 1)}

    assert last(step, space=Grid(3)) == 8 + 9 * (2 + 4 + 1)


@pytest.mark.parametrize(
    "draw", [np.random.randn, np.random.default_rng().random, lambda: np.random.rand(1, 1)]
)
def test_a_random_draw_is_refused(draw):
    with pytest.raises(ValueError, match=r"step computes something else each time.*ByTime"):
        last(lambda x, u, p, space: {"I": x.I * (2 + 0.1 * draw())})


@pytest.mark.parametrize("make", [lambda: jnp.array([1.01]), lambda: jnp.exp(0.01)])
def test_a_constant_in_single_precision_is_pointed_out(make):
    constant = make()
    with pytest.warns(RuntimeWarning, match=r"single precision.*np\.array"):
        last(lambda x, u, p, space: {"I": x.I * constant})


@pytest.mark.filterwarnings("error")
def test_exact_constants_and_the_users_own_jit_are_unharmed():
    half, rate = jnp.array([0.5]), np.array([1.01])
    helper = jax.jit(lambda I: rate * I)
    helper(jnp.ones(1))
    assert last(lambda x, u, p, space: {"I": helper(x.I) * half}) == 1.01 / 2
    assert last(lambda x, u, p, space: {"I": rate * x.I}) == 1.01
    for own_code in (helper, jax.jit(lambda I: I * rate)):
        assert own_code(jnp.ones(1)) == np.float32(1.01)


def test_a_gradient_that_is_not_finite_is_refused_at_once_with_advice_that_works(monkeypatch):
    def problem(prevalence):
        def step(x, u, p, space):
            share = prevalence(x.I, x.S + x.I)
            new = (1 - u.v) * 0.3 * x.S * (share + 0.1 * space.inflow(share))
            return {"S": x.S - new, "I": 0.9 * x.I + new}

        initial = {"S": {(2, 3): 0, "default": 100}, "I": {(1, 1): 5}}
        controls = {"v": Control(price=100)}
        return Problem(
            step, Grid(3), steps=20, initial=initial, controls=controls, cost=lambda x, p: x.I
        )

    count, backward = [], Objective.adjoint
    monkeypatch.setattr(Objective, "adjoint", lambda *a, **k: count.append(1) or backward(*a, **k))
    with pytest.raises(ValueError, match=r"not finite.* step 19 in cell \(2, 3\).*divides by 0"):
        epilib.solve(problem(lambda I, N: jnp.where(N > 0, I / N, 0)))
    assert len(count) < 10
    assert epilib.solve(problem(lambda I, N: I / jnp.where(N > 0, N, 1))).status == "converged"


@pytest.mark.parametrize("kind", ["per_step", "per_place"])
def test_a_last_state_over_its_cap_gets_a_warning_with_advice_that_works(kind):
    def capped(**final):
        budgets = {"beds": Budget(lambda x, u, p, space: x.I, **{kind: 40}, **final)}
        return own(cost=None, budgets=budgets)

    with pytest.warns(RuntimeWarning, match=f"last state is over the cap beds_{kind}.*final="):
        epilib.solve(capped())
    with pytest.warns(RuntimeWarning, match="at 1 of 1 points.*final="):
        epilib.scan(capped, progress=False)
    with warnings.catch_warnings(action="error"):
        end = epilib.solve(capped(final=40)).I[-1]
        assert (end.sum() if kind == "per_step" else end.max()) == pytest.approx(40, rel=1e-6)
        spend = Budget(lambda x, u, p, space: (0.6 - u.distancing) * x.I, **{kind: 5})
        epilib.solve(own(cost=None, budgets={"contacts": spend}))  # nothing is spent at step N


@pytest.mark.parametrize(
    "changes",
    [
        {"controls": {"costate_I": Control()}},
        {"controls": {"start_objective": Control()}},
        {"controls": {"v": Control(), "v_schedule": Control()}},
        {"controls": {"b_spent": Control()}, "budgets": {"b": Budget(len, total=1)}},
        {"budgets": {"b": Budget(len, total=1, final=1), "b_final": Budget(len, per_step=1)}},
        {"budgets": {"peak": Budget(len, total=1)}, "peak": len},
        {"initial": {"I": 1, "input_links": 0}},
        {"parameters": {"initial_I": 1}},
        {"parameters": {"v_price": 5}, "controls": {"v": Control()}},
    ],
)
def test_names_that_would_overwrite_each_other_are_refused(changes):
    with pytest.raises(ValueError, match=r"already taken|with another value"):
        Problem(len, Grid(1), **{"steps": 1, "initial": {"I": 1}} | changes)


def test_other_awkward_names_are_kept_apart():
    names = ["link_weights", "links", "time", "link", "end", "peak", "cost", "_kind"]
    space = Regions(["default", "A->B", "C"], [("A->B", "C", 0.5), ("default", "C", 0.25)])
    problem = Problem(
        lambda x, u, p, space: {"I": x.I + space.inflow(p.peak * p.cost * p._kind * x.I, u.u)},
        space,
        steps=1,
        initial={"I": {"default": 4}},
        parameters=dict.fromkeys(names, np.array([1.0, 2, 3])),
        controls={"u": Control(links=["A->B->C"], idle=1)},
        cost=lambda x, p: x.I,
    ).replace(peak=[2, 2, 2], cost=[3, 3, 3])
    result = epilib.solve(problem)
    assert result.I.values.tolist() == [[4, 0, 0], [4, 0, 6]]
    assert result.input_link_weights.values.tolist() == [0.5, 0.25]
    recorded = json.loads(result.inputs)["parameters"]
    assert all((result[recorded[name]] == problem.value(name)).all() for name in names)
    assert epilib.check(result, problem).passed.all()
    with pytest.raises(ValueError, match="both be labelled 'A->B->C'"):
        Regions(["A", "A->B", "B->C", "C"], [("A->B", "C"), ("A", "B->C")])
    with pytest.raises(ValueError, match="'no control' uses a control"):
        epilib.strategies(problem, {"no control": ["u"]})


@pytest.mark.parametrize("times", [None, [0, 7, 60]])
def test_the_check_covers_everything_that_a_result_states(times):
    budgets = {
        "doses": Budget(lambda x, u, p, space: u.vaccine * x.S, total=500),
        "beds": Budget(lambda x, u, p, space: x.I, per_place=30, final=30),
    }
    problem = own(
        budgets=budgets, sigma=[0.2, 0.25, 0.3], peak=lambda x, p: x.I, distancing_price=2e4
    )
    problem = problem.replace(distancing_upper=0.9)
    result = epilib.solve(problem, times=times)
    assert epilib.check(result, problem).passed.all()

    def with_inputs(old, new):
        assert old in result.inputs
        return result.assign_attrs(inputs=result.inputs.replace(old, new))

    later = result.costate_E.where(result.time == 0, 2 * result.costate_E)
    tampered = {"later costates": result.assign(costate_E=later)}
    tampered["region"] = result.assign_coords(region=["b", "a", "c"])
    for name in set(result.data_vars) - {"start_sweeps", "start_converged"}:
        tampered[name] = result.assign({name: 2 * result[name] + 1})
    for name in ["objective", "cases", "spending", "peak", "doses_total_spent"]:
        tampered[name] = result.assign_attrs({name: 2 * result.attrs[name]})
    tampered["start_converged"] = result.assign(start_converged=~result.start_converged)
    for name, value in {"residual": 0.5, "other_optima": "[1e9]", "status": "fine"}.items():
        tampered[name] = result.assign_attrs({name: value})
    for old, new in [("0.12", "0.24"), ('"steps": 60', '"steps": 61'), ('"hold": 1', '"hold": 2')]:
        tampered[old] = with_inputs(old, new)
    assert [k for k, run in tampered.items() if epilib.check(run, problem).passed.all()] == []


def test_the_advice_of_a_solve_that_fails_works():
    with pytest.raises(epilib.ConvergenceError, match=r"use method='auto', or raise max_sw"):
        epilib.solve(own(), method="averaging", max_sweeps=20)
    with pytest.raises(
        epilib.ConvergenceError, match=r"accept it with tolerance=(.*)\. The"
    ) as caught:
        epilib.solve(own(), starts="none", max_sweeps=14)
    loose = float(str(caught.value).split("tolerance=")[1].split(". ")[0])
    assert epilib.solve(own(), starts="none", max_sweeps=14, tolerance=loose).status == "converged"
    kinked = decay(
        lambda x, u, p, space: {"I": x.I},
        controls={"u": Control(price=0)},
        cost=lambda x, u, p, space: 1 + jnp.where(u.u > 1 / 3, 1, -1) * (u.u - 1 / 3) + 0.1 * u.u,
    )
    with pytest.raises(
        epilib.ConvergenceError, match=r"no step lowers J.*smooth any kink"
    ) as caught:
        epilib.solve(kinked)
    assert "max_sweeps" not in str(caught.value)
    assert caught.value.result.u[0].item() == pytest.approx(1 / 3, abs=1e-4)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 3e9, "memory.current": 2e9}),
        (
            "0::/slurm/job/step",
            {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": 3e9}
            | {
                "slurm/job/memory.current": 2.5e9,
                "slurm/job/memory.stat": "inactive_file 500000000",
            },
        ),
        ("5:cpu:/\n4:memory:/slurm/job", {"memory/slurm/memory.limit_in_bytes": 1e9}),
        ("4:memory:/docker/of_the_host", {"memory/memory.limit_in_bytes": 1e9}),
    ],
)
def test_the_memory_check_sees_the_limits_of_control_groups(
    membership, files, tmp_path, monkeypatch
):
    for name, content in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content if isinstance(content, str) else f"{content:.0f}\n")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "membership")
    assert memory.available_memory() == 1e9


def test_the_memory_check_sees_a_slurm_job_and_gives_advice_that_works(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    assert memory.available_memory() < 200 * 2**20
    monkeypatch.setattr(memory, "available_memory", lambda: 1e9)
    problem = papers.sir_patch.problem(size=316)
    with pytest.raises(ValueError, match=r"keep fewer steps, for example times=\[0, 900\]"):
        memory.require_memory(problem, 901, solving=True)
    memory.require_memory(problem, 2, solving=True)
    with pytest.raises(ValueError, match="use fewer places or steps"):
        epilib.solve(problem.replace(size=1000))


def test_an_optimum_that_needs_negative_people_is_refused_as_such():
    problem = papers.covid_regions.problem(u_max=1)
    wide = {k: dataclasses.replace(problem.controls[k], upper=1) for k in ("w", "theta")}
    with pytest.raises(ValueError, match=r"is negative .* lower the rates or the controls' bounds"):
        epilib.solve(problem.replace(controls=problem.controls | wide))
