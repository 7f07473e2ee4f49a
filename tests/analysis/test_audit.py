"""A right derivation passes the audit, and a wrong one is told where."""

import numpy as np
import pytest
from models import small

import epilib
from epilib.papers.blocking import printed_control
from epilib.papers.sis_cell import printed


def right(x, u, z, p, space):
    """The SIS costates, derived by hand for every cell."""
    force = p.beta * x.I + space.inflow(p.beta * x.I, through=u.u)
    exposure = x.S * (z.I - z.S)
    return {
        "S": (1 - p.d) * z.S + force * (z.I - z.S),
        "I": p.infected_weight * p.in_patch
        + p.beta * (exposure + space.outflow(exposure, through=u.u))
        + p.theta * z.S
        + (1 - p.alpha - p.d - p.theta) * z.I,
    }


def formula(x, u, z, p, space):
    return {"u": 1 + printed_control(x, u, z, p, space)["u"]}


def final(x, p):
    return {"S": 0, "I": p.infected_weight * p.in_patch}


def test_a_right_derivation_passes():
    found = epilib.audit(small("sis_cell"), right, formula, final_costate=final)
    assert found.passed
    assert list(found.equations.index) == [
        "costate of S",
        "costate of I",
        "final costates",
        "formula of u",
    ]
    assert found.terms.empty
    assert max(found.gradient_error.values()) == 0
    assert found.fixed_point.attrs["objective"] == pytest.approx(found.optimum, rel=1e-8)
    assert repr(found).startswith("Every equation is right")


def test_one_dropped_term_is_blamed_on_its_equation_alone():
    def forgetful(x, u, z, p, space):
        costates = right(x, u, z, p, space)
        return costates | {"I": costates["I"] - p.theta * z.S}

    problem = small("sis_cell", theta=0.05)
    found = epilib.audit(problem, forgetful, formula)
    assert found.equations.right.to_dict() == {
        "costate of S": True,
        "costate of I": False,
        "formula of u": True,
    }
    assert found.equations.error["costate of S"] > 0  # it inherits the fault
    assert found.terms.iloc[:, :3].to_numpy().tolist() == [
        ["costate of I", "the term in the costate of S", "wrong"]
    ]
    run = epilib.solve(problem)
    dropped = np.linalg.norm(0.05 * run.costate_S[1:]) / np.linalg.norm(run.costate_I.diff("time"))
    assert found.equations.step_error["costate of I"] >= dropped  # the worst of three runs
    # Held at one control, the three runs are the same, and the size is exactly the term's.
    held = problem.replace(u_min=0.5, u_max=0.5)
    run = epilib.solve(held)
    dropped = np.linalg.norm(0.05 * run.costate_S[1:]) / np.linalg.norm(run.costate_I.diff("time"))
    assert epilib.audit(held, forgetful).equations.step_error["costate of I"] == pytest.approx(
        dropped
    )
    assert found.fixed_point.attrs["objective"] > found.optimum


def test_a_wrong_formula_and_wrong_final_costates_are_named():
    found = epilib.audit(
        small("sis_cell"), right, printed_control, final_costate=lambda x, p: {"S": 0, "I": 0}
    )
    assert list(found.equations.index[~found.equations.right]) == ["final costates", "formula of u"]
    assert found.equations.step_error["final costates"] == 1


def test_the_printed_costates_miss_the_neighbours():
    found = epilib.audit(small("sis_cell"), printed.costates, where=(2, 3))
    assert found.equations.right.tolist() == [True, False]
    assert found.terms.term.str.contains("other places").all()
    assert "costate of I: off by" in repr(found)


def test_stepper_costates_that_are_zero_for_a_while_are_not_taken_for_rates():
    def switched(x, u, z, p, space):
        return {name: (x.I > 1) * value for name, value in right(x, u, z, p, space).items()}

    found = epilib.audit(small("sis_cell"), switched)
    assert (found.equations.step_error > 1).all() and "epilib.ODE" not in repr(found)
    assert f"costate of S: off by {found.equations.error['costate of S']:.0%}" in repr(found)


def test_bad_input():
    with pytest.raises(ValueError, match="costate_step returns no 'I'"):
        epilib.audit(small("sis_cell"), lambda x, u, z, p, space: {"S": z.S})
    with pytest.raises(ValueError, match="control_formula must return a dict of u"):
        epilib.audit(small("sis_cell"), right, lambda x, u, z, p, space: {"u": x.S})
    with pytest.raises(ValueError, match="audit a smaller space"):
        epilib.audit(small("sis_cell", size=100), right)
