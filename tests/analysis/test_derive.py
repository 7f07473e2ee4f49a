"""`derive` against formulas derived by hand, against plain loops, and against `solve`."""

import re

import field
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy

import epilib
from epilib import ODE, Budget, ByTime, Control, Problem
from epilib.analysis.derive import conditions, equations_html, model

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FUNCTIONS = {"sqrt", "exp", "log", "cos", "pi", "Min", "Max", "Heaviside"}
FUNCTIONS |= {"inflow", "outflow", "total", "at_origin", "at_destination"}


def parse(text):
    """Read a formula in which every name is a plain symbol, even S, I, E, beta and gamma."""
    names = set(re.findall(r"[A-Za-z]\w*", text)) - FUNCTIONS
    return sympy.sympify(text, {name: sympy.Symbol(name) for name in names})


def assert_same(found, text):
    """Compare with a formula at seeded random values, on both sides of any threshold."""
    wanted, random = parse(text), np.random.default_rng(0)
    symbols = sorted(found.free_symbols | wanted.free_symbols, key=str)
    for _ in range(8):
        values = {symbol: random.uniform(0.1, 0.9) for symbol in symbols}
        values |= {s: 1e3 * (2 * ("upper" in s.name) - 1) for s in symbols if "er" in s.name[-2:]}
        assert float(found.xreplace(values)) == pytest.approx(float(wanted.xreplace(values)))


def sir(rates, **more):
    arguments = {
        "steps": 20,
        "initial": {"S": 0.9, "I": 0.1},
        "parameters": {"beta": 0.3, "gamma": 0.1},
        "controls": {"v": Control()},
        "cost": lambda x, p: x.I,
    }
    return Problem(ODE(rates, 0.5), **(arguments | more))


def vaccination(x, u, p, space):
    new = p.beta * x.S * x.I
    return {"S": -new - u.v * x.S, "I": new - p.gamma * x.I}


def host_vector():
    def rates(x, u, p, space):
        bites = (1 - u.u1) * p.a / (x.Sh + x.Ih + x.Rh)
        hosts, vectors = bites * p.beta_h * x.Sh * x.Iv, bites * p.beta_v * x.Sv * x.Ih
        return {
            "Sh": p.Lambda_h - hosts - p.mu_h * x.Sh,
            "Ih": hosts - (p.gamma + p.mu_h + u.u2) * x.Ih,
            "Rh": (p.gamma + u.u2) * x.Ih - p.mu_h * x.Rh,
            "Sv": p.Lambda_v - vectors - p.mu_v * x.Sv,
            "Iv": vectors - p.mu_v * x.Iv,
        }

    values = {"Lambda_h": 10, "Lambda_v": 500, "a": 0.5, "beta_h": 0.3, "beta_v": 0.4}
    return Problem(
        ODE(rates, 0.5),
        steps=40,
        initial={"Sh": 900, "Ih": 50, "Rh": 0, "Sv": 4000, "Iv": 100},
        parameters=values | {"gamma": 0.1, "mu_h": 0.01, "mu_v": 0.1, "A": 2},
        controls={"u1": Control(price=50), "u2": Control(price=80)},
        cost=lambda x, p: p.A * x.Ih,
        final_cost=lambda x, p: x.Iv**2,
    )


def cholera():
    def rates(x, u, p, space):
        new = (p.beta_e * x.B / (p.kappa + x.B) + p.beta_h * x.I) * x.S
        return {
            "S": p.Lambda - new - (p.mu + p.phi + u.v) * x.S + p.omega * x.V,
            "V": (p.phi + u.v) * x.S - (p.mu + p.omega) * x.V,
            "I": new - (p.gamma + p.mu) * x.I,
            "B": p.xi * x.I - (p.delta + u.w) * x.B,
        }

    values = {"Lambda": 10, "mu": 0.01, "phi": 0, "omega": 0.02, "beta_e": 0.2, "beta_h": 1e-4}
    return Problem(
        ODE(rates, 0.5),
        steps=40,
        initial={"S": 900, "V": 0, "I": 10, "B": 100},
        parameters=values | {"kappa": 1e4, "gamma": 0.2, "xi": 10, "delta": 0.3, "c": 3},
        controls={"v": Control(price=50), "w": Control(price=0)},
        cost=lambda x, u, p, space: x.I + p.c * u.w,
    )


def test_host_vector():
    found = epilib.derive(host_vector(), ["Ih", "Iv"], ["beta_h", "beta_v"])
    hosts = "beta_h*Iv*(lambda_Sh - lambda_Ih)"
    vectors, N = "beta_v*Sv*(lambda_Sv - lambda_Iv)", "(Sh + Ih + Rh)"
    dilution = f"(1 - u1)*a*(Sh*{hosts} + Ih*{vectors})/{N}**2"
    assert_same(found.adjoints["Sh"], f"(1 - u1)*a*{hosts}/{N} - {dilution} + mu_h*lambda_Sh")
    assert_same(
        found.adjoints["Ih"],
        f"-A + (1 - u1)*a*{vectors}/{N} - {dilution} + (gamma + u2)*(lambda_Ih - lambda_Rh)"
        " + mu_h*lambda_Ih",
    )
    assert_same(found.transversality["Iv"], "2*Iv")
    assert_same(found.controls["u1"], f"-a*(Sh*{hosts} + Ih*{vectors})/{N}/u1_price")
    assert found.controls["u2"].subs({"u2_lower": 0, "u2_upper": 1}).free_symbols == {
        *sympy.symbols("Ih lambda_Ih lambda_Rh u2_price")
    }
    assert_same(found.disease_free["Sv"], "Lambda_v/mu_v")
    assert_same(
        found.r0, "sqrt(a**2*beta_h*beta_v*Lambda_v*mu_h/(Lambda_h*mu_v**2*(gamma + mu_h)))"
    )


def test_cholera_with_a_vaccination_rate_that_happens_to_be_0():
    found = epilib.derive(cholera(), ["I", "B"], ["beta_e", "beta_h"])
    assert_same(
        found.adjoints["B"],
        "beta_e*kappa*S*(lambda_S - lambda_I)/(kappa + B)**2 + (delta + w)*lambda_B",
    )
    assert found.controls["w"] == parse("c - B*lambda_B")  # the switching function
    assert "enters linearly" in found.to_latex()
    S = "Lambda*(mu + omega)/(mu*(mu + omega + phi))"
    assert_same(found.disease_free["S"], S)
    assert_same(found.F[0, 1], f"beta_e/kappa*{S}")
    assert found.V.tolist() == [[parse("gamma + mu"), 0], [parse("-xi"), parse("delta")]]
    assert_same(found.r0, f"{S}*(beta_h + beta_e*xi/(kappa*delta))/(gamma + mu)")


def test_tuberculosis_has_the_larger_of_its_strains_numbers():
    found = epilib.derive(field.tuberculosis(), ["L1", "I1", "L2", "I2"], ["beta", "beta_r"])
    typical, resistant = "beta*0.5/((mu + 0.5)*(mu + 1) - 0.2)", "beta_r/(mu*(mu + 1))"
    assert_same(found.r0, f"429/mu/30000*Max({typical}, {resistant})")
    assert_same(found.controls["u2"], "I1*(0.4*lambda_L1 + 0.1*lambda_L2 - 0.5*lambda_T)/u2_price")
    assert_same(found.adjoints["L2"], "-1 + (mu + 1)*lambda_L2 - lambda_I2")


def test_terms_are_grouped_and_typeset_as_authors_do():
    def new_infections(x, u, p, space):
        return {"I": p.beta * x.S * x.I}

    found = epilib.derive(sir(vaccination), "I", new_infections=new_infections)
    assert found.adjoints["S"] == parse("beta*I*(lambda_S - lambda_I) + v*lambda_S")
    assert found.r0 == parse("beta*S/gamma")
    assert_same(
        found.hamiltonian,
        "I + v_price*v**2/2 - lambda_S*(beta*S*I + v*S) + lambda_I*(beta*S*I - gamma*I)",
    )
    assert r"\beta\,I\left(\lambda_{S} - \lambda_{I}\right)" in found.to_latex()
    assert not set("\\{}$") & set(found._repr_html_())


def test_the_formulas_hold_along_the_run_that_solve_finds():
    problem = Problem(
        field.ring().step,  # its sum over neighbours is empty in one population
        steps=40,
        initial={"S": 990, "I": 10},
        parameters={"N": 1000, "beta": 0.3},
        controls={"v": Control(upper=0.7, price=2000)},
        cost=lambda x, p: x.I,
    )
    run, found = epilib.solve(problem, progress=False), epilib.derive(problem)
    now, later = run.isel(time=10), run.isel(time=11)
    values = {name: float(problem.value(name)) for name in problem.parameters}
    values |= {name: float(now[name]) for name in "SIv"}
    values |= {f"lambda_{name}": float(later[f"costate_{name}"]) for name in "SI"}
    assert 0 < values["v"] < 0.7
    assert float(found.controls["v"].subs(values)) == pytest.approx(values["v"], rel=1e-3)
    assert float(found.adjoints["I"].subs(values)) == pytest.approx(float(now.costate_I))
    assert found.transversality == {"S": 0, "I": 1}
    assert found.adjoints["S"] == parse("lambda_S + beta*(1 - v)*I*(lambda_I - lambda_S)/N")


def test_a_grid_has_the_equations_of_the_paper():
    found = epilib.derive(epilib.papers.sis_cell.problem())
    exposure = "S*(lambda_I - lambda_S)"
    assert found.adjoints["I"].has(parse(f"outflow({exposure}, u)"))
    latex = found.to_latex().replace(r"\*", "")
    assert r"\sum_{k\to j} \beta\,u_{kj,t}\,I_{k,t}" in latex
    assert r"\sum_{j\to k} u_{jk,t}\,S_{k,t}\left(\lambda_{I,k,t+1} - \lambda_{S,k,t+1}" in latex
    assert r"1 + \frac{\beta\,S_{j,t}\,I_{k,t}\left(\lambda_{S,j,t+1} - \lambda_{I,j,t+1}" in latex


@pytest.mark.parametrize("key", ["sir_patch", "sir_vaccination", "sirs_threshold", "covid_regions"])
def test_the_other_papers(key):
    wanted = {
        "sir_patch": ("R", "(1 - d)*lambda_R"),
        "sir_vaccination": ("u", "Min(u_max, Max(u_min, S*(lambda_S - lambda_R)/control_weight))"),
        "sirs_threshold": (
            "u",
            "Min(u_max, Max(u_min, S*(lambda_S - lambda_R)/vaccination_weight))",
        ),
        "covid_regions": ("w", "Min(w_max, Max(w_lower, E*(lambda_E - lambda_Q)/A3))"),
    }
    problem = getattr(epilib.papers, key).problem()
    found, (name, text) = epilib.derive(problem), wanted[key]
    assert list(found.adjoints) == list(problem.initial)
    assert_same((found.adjoints | found.controls)[name], text)
    assert not set("\\{}$") & set(found._repr_html_())
    assert ("switching times are taken as fixed" in found.to_latex()) == (key == "sirs_threshold")


def test_nested_sums_on_weighted_one_way_links():
    def rates(x, u, p, space):
        visitors = space.inflow(x.I, through=1 - u.v)
        new = p.beta * x.S * space.outflow(visitors)
        return {"S": -new, "I": new - p.gamma * x.I}

    space = epilib.Regions("abc", [("a", "b", 0.5), ("b", "c", 0.2), ("a", "c", 0.1)])
    found = epilib.derive(
        sir(
            rates,
            space=space,
            controls={"v": Control(links="all", price=[1, 2, 3])},
            cost=lambda x, u, p, space: 3 * u.v,
        )
    )
    latex = found.to_latex().replace(r"\mathrm{link\_weight}", "w").replace(r" \cdot ", " ")
    assert r"\sum_{j\to k} w_{jk} \sum_{l\to k} w_{lk} \left(1 - v_{lk}\right) I_{l}" in latex
    assert r"\sum_{k\to j} 3\,v_{kj}" in latex and r"v_{\mathrm{price},j}" in latex


def test_a_control_on_migration_compares_the_costates_at_both_ends():
    def rates(x, u, p, space):
        return {k: space.inflow(x[k], u.v) - x[k] * space.outflow(1.0, u.v) for k in "SI"}

    space = epilib.Regions("abc", [("a", "b"), ("b", "c")])
    found = epilib.derive(sir(rates, space=space, controls={"v": Control(links="all", price=0)}))
    assert "∂ℋ/∂v[kj] = S[k]·(λ_S[j] − λ_S[k]) + I[k]·(λ_I[j] − λ_I[k])" in repr(found)


def test_jax_numpy_time_and_unused_controls():
    @jax.jit
    def season(t):
        return 1 + 0.5 * jnp.cos(2 * jnp.pi * t / 365)

    def rates(x, u, p, space):
        new = p.beta * season(p.t) * x.S * jnp.sqrt(x.I) * jnp.exp(-u.v)
        treated = jnp.where(x.I > 0.3, u.w + 0.5, 0) * jnp.clip(x.I, 0, p.beds)
        return {"S": -new, "I": new - treated - jnp.log(1 + x.I)}

    found = epilib.derive(
        sir(
            rates,
            parameters={"beta": ByTime(np.linspace(0.2, 0.4, 20)), "beds": 0.4},
            controls={"v": Control(upper=ByTime(np.linspace(0, 1, 20))), "w": Control(idle=0.25)},
            use=["v"],
        )
    )
    contact = "beta*(1 + cos(2*pi*t/365)/2)*S*exp(-v)*(lambda_S - lambda_I)"
    treated = "0.75*Heaviside(I - 0.3)*Heaviside(beds - I)"
    assert_same(found.adjoints["I"], f"-1 + {contact}/2/sqrt(I) + ({treated} + 1/(1 + I))*lambda_I")
    assert_same(found.controls["v"], f"v_price*v + {contact}*sqrt(I)")
    latex = found.to_latex()
    assert r"\beta(t)" in latex and "no explicit formula" in latex and "not in use" in latex
    assert list(found.controls) == ["v"] and not set("\\{}$") & set(found._repr_html_())


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (lambda: field.ring(shared=True), "the sum over all the places"),
        (lambda: field.ring(hold=7), "each period of 7 steps"),
    ],
)
def test_a_shared_or_held_control_is_given_by_its_derivative(problem, words):
    latex = epilib.derive(problem()).to_latex()
    assert words in latex and "^{*}" not in latex


def test_the_multipliers_of_budgets_are_the_shadow_prices_that_solve_finds():
    def step(x, u, p, space):
        rates = vaccination(x, u, p, space)
        return {name: x[name] + rates[name] for name in rates}

    budgets = {
        "doses": Budget(lambda x, u, p, space: u.v * x.S, total=0.3),
        "ill": Budget(lambda x, u, p, space: x.I**2, final=0.1),
    }
    problem = sir(vaccination, budgets=budgets).replace(step=step, v_price=20)
    run, found = epilib.solve(problem, progress=False), epilib.derive(problem)
    values = {name: float(problem.value(name)) for name in problem.parameters}
    values |= {name: float(run[name][1]) for name in "SIv"}
    values |= {f"lambda_{name}": float(run[f"costate_{name}"][2]) for name in "SI"}
    values |= {"nu_doses": float(run.doses_shadow_price)}
    assert values["nu_doses"] > 0 and 0 < values["v"] < 1
    assert float(found.controls["v"].subs(values)) == pytest.approx(values["v"], rel=1e-3)
    assert float(found.adjoints["S"].subs(values)) == pytest.approx(float(run.costate_S[1]))
    assert found.transversality["I"] == parse("1 + 2*nu_ill*I")
    assert "∑[t=0 … t_f−1] v[t]·S[t] ≤ doses_total" in repr(found)


def test_limits_in_continuous_time_and_the_peak():
    budgets = {
        "doses": Budget(lambda x, u, p, space: u.v * x.S, total=0.3),
        "beds": Budget(lambda x, u, p, space: x.I, per_step=0.2),
    }
    found = epilib.derive(sir(vaccination, budgets=budgets))
    assert_same(found.controls["v"], "S*(lambda_S - nu_doses)/v_price")
    assert_same(found.adjoints["I"], "-1 - nu_beds + beta*S*(lambda_S - lambda_I) + gamma*lambda_I")
    assert r"\nu_{\mathrm{beds}}(t)" in found.to_latex() and "costates jump" in found.to_latex()
    peak = epilib.derive(field.peak())
    assert peak.transversality["I"] == parse("nu_peak") and "J = max[t] I[t]" in repr(peak)


def test_sums_over_all_places():
    def rates(x, u, p, space):
        new = p.beta * x.S * x.I.sum()
        return {"S": -new - u.v * x.S, "I": new}

    found = epilib.derive(
        sir(
            rates,
            space=epilib.Grid(2, 3),
            cost=lambda x, p: 3 * x.I.sum(),
            final_cost=lambda x, p: jnp.sum(x.I) ** 2,
        )
    )
    assert found.adjoints["I"] == parse("-3 + total(beta*S*(lambda_S - lambda_I))")
    assert found.transversality["I"] == parse("2*total(I)")
    J = "J = ∫[0 … t_f] ∑[j] (3·I[j] + v_price·v[j]^2/2)·dt + (∑[j] I[j](t_f))^2"
    assert J in repr(found)


def test_the_text_names_the_population_and_shows_f_and_v_as_matrices():
    found = epilib.derive(host_vector(), ["Ih", "Iv"], ["beta_h", "beta_v"])
    lines = [line.strip() for line in repr(found).splitlines()]
    assert "N_h = S_h + I_h + R_h" in lines and "V = [[γ + μ_h, 0], [0, μ_v]]" in lines
    assert "dλ_S_v/dt = μ_v·λ_S_v + a·β_v·(1 − u_1)·I_h·(λ_S_v − λ_I_v)/N_h" in lines
    assert "\\gamma + \\mu_{h} & 0 \\\\[4pt]\n0 & \\mu_{v}" in found.to_latex()


def nested(x, u, p, space):
    rate = x.I
    for _ in range(500):
        rate = jnp.sin(rate)
    return {"S": -rate, "I": rate}


def substeps(x, u, p, space):
    S, I = x.S, x.I
    for _ in range(50):
        S, I = S - p.beta * S * I, I + p.beta * S * I - p.gamma * I
    return {"S": S, "I": I}


def three_groups(x, u, p, space):
    new = {i: (1 - x[f"I{i}"]) * sum(p[f"b{i}{j}"] * x[f"I{j}"] for j in "123") for i in "123"}
    return {f"I{i}": new[i] - x[f"I{i}"] for i in "123"}


def test_refusals_say_why():
    with pytest.raises(ValueError, match="'dot_general'"):
        epilib.derive(field.ages())
    for rates in substeps, nested:
        with pytest.raises(ValueError, match="too long"):
            epilib.derive(sir(rates))
    with pytest.raises(ValueError, match=r"give an epilib\.Problem"):
        epilib.derive(None)
    with pytest.raises(ValueError, match="no closed form"):
        epilib.derive(field.ring(), ["I"], ["beta"])
    contacts = {f"b{i}{j}": 0.5 for i in "123" for j in "123"}  # of rank 1, but only by chance
    initial = dict.fromkeys(["I1", "I2", "I3"], 0.01)
    groups = sir(three_groups, initial=initial, parameters=contacts, cost=None, controls={})
    with pytest.raises(ValueError, match=r"no closed form.*degree 3"):
        epilib.derive(groups, initial, contacts)
    assert equations_html(field.ages()) == ""


def test_a_wrong_formula_is_never_returned(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="could not be confirmed"):
        patch.setitem(model.OPERATIONS, "sub", "a - 1.00001 * b")
        epilib.derive(sir(vaccination))
    for owner, name, wrong, role in [
        (conditions, "group_terms", lambda formula, *_: 1.00001 * formula, "a derivative of H"),
        (conditions, "factor_terms", lambda price: 1.00001 * price, "the optimal v"),
        (sympy, "Max", sympy.Min, "the optimal v"),
    ]:
        with monkeypatch.context() as patch, pytest.raises(ValueError, match=f"{role} could not"):
            patch.setattr(owner, name, wrong)
            epilib.derive(sir(vaccination))


def test_greek_names_are_typeset_and_others_stay_text():
    names = {
        "beta1": r"\beta_{1}",
        "β_h": r"\beta_{h}",
        "mu_I2": r"\mu_{\mathrm{I2}}",
        "contact_rate": r"\mathrm{contact\_rate}",
        "a__b_": r"\mathrm{a\_\_b\_}",
        "input": r"\mathrm{input}",
        "βmax": r"\mathrm{\beta max}",
        "exp": r"\mathrm{exp}",
        "décès": r"\textrm{décès}",
    }

    def rates(x, u, p, space):
        return {"S": sum(p[name] for name in names), "I": -x.I}

    found = epilib.derive(sir(rates, parameters=dict.fromkeys(names, 1)))
    terms = re.search(r"\{dS\}\{dt\} = (.*)\$", found.to_latex())[1].split(" + ")
    assert set(terms) == set(names.values())
    assert not set("\\{}$") & set(found._repr_html_())


def test_the_audit_gives_each_correct_term_in_the_users_sign_convention():
    def rates(x, u, p, space):
        new = (1 - u.v) * p.beta * x.S * (x.I + space.inflow(x.I))
        return {"S": -new, "I": new}

    def costates(x, u, z, p, space):  # for H maximised, without the cost and the neighbours
        contact = (1 - u.v) * p.beta * (z.S - z.I)
        return {"S": contact * (x.I + space.inflow(x.I)), "I": contact * x.S}

    problem = sir(rates, space=epilib.Regions("ab", [("a", "b")]), final_cost=lambda x, p: x.I)
    found = epilib.audit(problem, costates, final_costate=lambda x, p: {"S": 0, "I": -1})
    right = {row.term: row.detail.split("it should be ")[1] for row in found.terms.itertuples()}
    assert "opposite sign convention" in found.notes[0] and len(right) == 3
    assert right["the term without a costate"] == "1"
    assert parse(right["the term in other places' costate of S"]) == parse(
        "outflow(S*beta*lambda_S*(1 - v), 1)"
    )


def test_the_audit_gives_the_correct_r0_beside_a_wrong_one():
    definition = {"infected": ["I"], "transmission": ["beta"]}
    found = epilib.audit(sir(vaccination), r0=lambda p: p.gamma / p.beta, **definition)
    assert parse(found.terms.detail[0].split("it should be ")[1]) == parse("beta*S/gamma")
