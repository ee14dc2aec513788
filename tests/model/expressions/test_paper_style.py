"""Formulas as a paper prints them, in text and in LaTeX."""

import random

import pytest
import sympy as sp
from programs import compile_latex

import bullwhip as bw
from bullwhip._model.expressions.parse import parse
from bullwhip._model.expressions.printing import plain, source_text

GEOMETRIC = {0: "1 - q", 1: "(1 - q)*q", 2: "(1 - q)*q^2", 3: "q^3"}


@pytest.mark.parametrize(
    "text",
    [
        "1/2 + q + q^2 + q^3 + q^4",
        "1 - q + q^2",
        "q^2 + q - 1",
        "-1 + q - q^2",
        "a + b - 1",
        "tanh(x - 2) + tanh(2)",
        "0.7*a + 0.5*b",
        "7*a/10 + b/3",
        "0.8/a",
        "a^(0.4)*sqrt(b)",
        "0.123*a + b/3",
    ],
)
def test_a_formula_is_printed_as_a_person_wrote_it(text):
    assert plain(parse(text, "a formula")) == text


def test_what_is_printed_keeps_its_value():
    draw = random.Random(0)
    numbers = [sp.Rational(n) for n in ("1/2", "-7/10", "2/5", "1/3", "-1", "3", "0.123")]
    symbols = list(sp.symbols("a b", real=True))

    def formula(depth):
        if not depth:
            return draw.choice(numbers) * draw.choice(symbols) + draw.choice([0, *numbers])
        left, right = formula(depth - 1), formula(draw.randrange(depth))
        return draw.choice([left + right, left * right, left / right, left**2 - right])

    values = dict(zip(symbols, (sp.Rational(17, 7), sp.Rational(-19, 11)), strict=True))
    for expr in (formula(2) for _ in range(60)):
        assert parse(plain(expr), "a formula").xreplace(values) == expr.xreplace(values)


def test_stored_text_keeps_sympys_order():
    assert source_text(parse("0.7 + q + q^2", "a formula"), "q") == "q**2 + q + 7/10"


def test_signs_and_numbers_stay_outside_brackets():
    chain = bw.supply_chain(GEOMETRIC)
    assert "z2 = -(1/2 + q + q^2 + q^3)*W'(N0) - (T - tau)*W'(N0)^2" in str(bw.long_wave(chain))
    assert "G_1 = -(1 - q)^2*W'(N0)*(1 + tau*z)/" in str(bw.transfer_function(chain))
    assert "q - 1" not in f"{bw.dispersion(chain)} {bw.long_wave(chain, order=4)}"
    assert "width = sqrt(-2/(5*(1 + 2*T*W'(N0))))" in str(bw.saturation(bw.supply_chain("A")))
    assert str(bw.dispersion(bw.models.full_velocity_difference())) == (
        "z^2 + z*(a + kappa*(1 - e^(ik))) = a*V'(b)*(e^(ik) - 1)"
    )


def test_a_bound_with_a_sum_below_is_in_lowest_terms():
    chain = bw.supply_chain({l: f"(1 - q)*q^{l}/(1 - q^3)" for l in range(3)})
    assert "if T < tau + (1 + 3*q + 5*q^2)/(2*(1 + q + q^2)*|W'(N0)|), given W'(N0) < 0\n" in str(
        bw.long_wave(chain)
    )


def typeset(folder, formulas):
    """The log of pdflatex on a page with these formulas."""
    body = "\n".join(rf"\[{formula}\]" for formula in formulas)
    preamble = r"\documentclass[a4paper]{article}\usepackage[margin=25mm]{geometry}"
    page = rf"{preamble}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    path = folder / "formulas.tex"
    path.write_text(page, "utf-8")
    return compile_latex(path)


def test_every_result_is_the_same_mathematics_everywhere_and_fits_a_page(tmp_path):
    chain = bw.supply_chain("B", T=1.5)
    analyses = [bw.dispersion, bw.long_wave, bw.stability_conditions, bw.transfer_function]
    analyses += [bw.amplitude_equations, bw.saturation]
    results = [chain, bw.Strategy(GEOMETRIC), *(analysis(chain) for analysis in analyses)]
    results.append(bw.stability_conditions(bw.supply_chain("C")))
    for result in results:
        formulas = bw.latex(result)
        assert formulas == sp.latex(result)
        assert formulas in result._repr_latex_()
        assert not any(part in formulas for part in ("$", r"\text", r",\right"))
    log = typeset(tmp_path, map(bw.latex, [*results, bw.dispersion(chain).matrix]))
    assert "Overfull \\hbox" not in log


def test_names_stay_text(tmp_path):
    names = ["a_b_c", "größe", "Δv", "v_max", "α1", "x_", r"\input{x}", "50%#&$^~", "", "a b"]
    shown = [bw.latex(sp.Symbol(name) ** 2 + sp.Function(name)(1)) for name in names]
    assert not any(r"\input" in formula for formula in shown)
    assert bw.latex("Δv") == r"{\Delta v}"
    typeset(tmp_path, shown)


def test_indices_and_brackets_are_those_of_a_paper():
    names = ["f_dv", "x_t_eq", "rhoc", "1 - cos(k)^2", "3*a*(1 + b)*c/4"]
    assert list(map(bw.latex, names)) == [
        "f_{dv}",
        r"x_{t,\mathrm{eq}}",
        r"\rho_{c}",
        r"1 - \cos^{2} k",
        r"\frac{3}{4} a c \left(1 + b\right)",
    ]


def test_expressions_and_lists_are_typeset_and_verdicts_are_not():
    chain = bw.supply_chain("A")
    assert bw.latex(bw.long_wave(chain).assumptions) == "{W}'(N_{0}) < 0"
    assert bw.latex(["1 + tau*z", 2]) == r"1 + \tau z,\quad 2"
    with pytest.raises(bw.BullwhipError, match="Stability has no formulas"):
        bw.latex(bw.stability(chain))
