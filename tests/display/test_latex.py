"""Tables as LaTeX, compared with rows written by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest

import epilib
from epilib.display import with_formats


def rows(table):
    lines = table.to_latex().splitlines()
    return [line.removesuffix(r" \\") for line in lines if line.endswith(r"\\")]


@pytest.fixture
def table():
    names = ["none", "50% & u_1", "[λ] R₀ − 1", "worse"]
    costs, effects = [0, 900, 1234567.8, 2e6], [0, 0.001, 4000, 1]
    return epilib.icer(pd.DataFrame({"strategy": names, "cost": costs, "effect": effects}))


def test_the_icer_table_needs_no_editing(table):
    assert rows(table) == [
        r"Strategy & Cost & Effect & $\Delta$Cost & $\Delta$Effect & ICER",
        r"none & $0$ & $0$ & -- & -- & --",
        r"50\% \& u\_1 & $900$ & $0.001$ & -- & -- & ext. dominated",
        r"{[}$\lambda$] R$_0$ $-$ 1 & $1{,}234{,}568$ & $4{,}000$ & $1{,}234{,}568$ & $4{,}000$"
        r" & $308.6$",
        r"worse & $2{,}000{,}000$ & $1$ & -- & -- & dominated",
    ]


def test_it_stays_a_dataframe_with_the_options_of_pandas(table, tmp_path):
    before = table.copy()
    table.to_latex(tmp_path / "table.tex", caption="$R_0$", label="tab:icer", index=False)
    text = (tmp_path / "table.tex").read_text()
    assert r"\caption{$R_0$}" in text and "{lrrrrr}" in text and r"\toprule" in text
    assert table.to_latex(float_format="%.1f") == before.to_latex(float_format="%.1f")
    assert r"50\% \& u\_1 & $900$ \\" in table.to_latex(columns=["strategy", "cost"], escape=True)
    pd.testing.assert_frame_equal(before, pickle.loads(pickle.dumps(table)))
    assert type(table) is pd.DataFrame


def test_rows_can_be_chosen_and_only_a_wide_table_is_scaled(table):
    narrow = table.to_latex(rows=table.cost < 500)
    assert "none & $0$" in narrow and "worse" not in narrow and "resizebox" not in narrow
    assert "worse" in table.to_latex(rows=slice(2, None)) and "resizebox" in table.to_latex()


def test_parameters_are_symbols_and_numbers_are_typeset():
    names = pd.Index(["beta_h", "alpha12", "u_max", "contact_rate"], name="parameter")
    values = {"value": [2.5e-7, -1e15, np.inf, 0.123456], "p_value": [1e-9, 0.04, -1e-9 + 1, 0.5]}
    assert rows(with_formats(pd.DataFrame(values, names))) == [
        r"Parameter & Value & $p$",
        r"$\beta_{h}$ & $2.5 \times 10^{-7}$ & $<0.001$",
        r"$\alpha_{\mathrm{12}}$ & $-1 \times 10^{15}$ & $0.040$",
        r"$u_{\mathrm{max}}$ & $\infty$ & $1.000$",
        r"contact\_rate & $0.1235$ & $0.500$",
    ]


def test_the_sensitivity_tables_of_a_model():
    problem = epilib.Problem(
        lambda x, u, p, space: {"I": x.I + p.beta * x.I - p.gamma * x.I},
        steps=1,
        initial={"I": 10},
        parameters={"beta": 0.4, "gamma": 0.2},
        final_cost=lambda x, p: x.I,
    )
    assert rows(epilib.r0(problem, "I", "beta").indices) == [
        "Parameter & Sensitivity index",
        r"$\beta$ & $1.000$",
        r"$\gamma$ & $-1.000$",
    ]
    of_j = rows(epilib.sensitivity(problem, epilib.simulate(problem)))
    assert r"$\gamma$ & $0.2$ & $-10$ & $-2$ & $-0.167$" in of_j
    draws = epilib.latin_hypercube({"beta": (0.1, 0.5)}, 12)
    runs = epilib.scan(problem.replace, draws, options={"simulate": True}, progress=False)
    assert rows(epilib.prcc(runs))[1].startswith(r"objective & $\beta$ & $1.000$ & $1.000$")
