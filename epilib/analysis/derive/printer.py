"""Write a formula as authors do, in any of the formats of `markup`.

SymPy's own printers put factors in alphabetical order and cannot break a line. This one writes
parameters first, as in β·S·I, adds the indices of place and time, and abbreviates S + I + R as N.
"""

import copy
import re
from collections.abc import Iterable
from typing import Self

import sympy
from sympy import Expr, Symbol
from sympy.printing.printer import Printer

from epilib.analysis.derive import algebra
from epilib.analysis.derive.checking import costate_symbol
from epilib.analysis.derive.markup import LATEX_COMMANDS, Text
from epilib.analysis.derive.model import SymbolicModel
from epilib.display.latex import GREEK

INDICES = "jklmn"  # for a place, its neighbours, theirs, and so on; later ones get primes
CONSTANTS = {sympy.pi: "π", sympy.E: "e", sympy.oo: "∞", -sympy.oo: "−∞"}
GREEK_LETTERS = {name: c for c, name in LATEX_COMMANDS.items() if name in GREEK.split("|")}
# One letter, followed by its labels, as in beta1, mu_h or u1_upper. Sh is S with the label h.
LETTER_WITH_LABELS = re.compile(rf"({GREEK}|[a-zA-ZΑ-ω])(\d*|(?<=[A-Z])[a-z])((?:_[^\W_]+)*)")


class FormulaPrinter(Printer):
    """Writes the formulas of one model. SymPy calls the method `_print_X` for each node of type X.

    These attributes say which indices a symbol gets. `where` returns a copy with others.

    Attributes
    ----------
    place, link
        The index of a value by place, and the two indices of a value by link.
    used
        How many of INDICES are in use. A sum takes the next one.
    time, costate_time
        The time of a symbol that varies, and of a costate. They are empty at an equilibrium.
    """

    def __init__(self, model: SymbolicModel, markup: Text) -> None:
        super().__init__()
        self.markup, self.is_ode = markup, model.problem.dt is not None
        self.place, self.link, self.used = "j", ("k", "j"), 1
        self.time, self.costate_time = "t", "t" if self.is_ode else "t+1"
        self.populations = _name_populations(model)
        self.costates = {costate_symbol(name): name for name in model.x}
        self.symbols = [*model.p.values(), *map(Symbol, model.u), *model.x.values()]
        self.symbols += [*self.populations.values(), *self.costates]

        self.variables = {*self.symbols} - {*model.p.values()}
        self.varying = {Symbol(name) for name in model.objective.varying}
        self.varying |= {limit.multiplier for limit in model.limits if limit.is_pointwise}
        self.by_link, self.by_place = model.by_link, set(model.by_place)
        self.by_place |= {limit.multiplier for limit in model.limits if limit.by_place}
        if model.problem.space.shape:
            self.by_place |= self.variables

    def where(self, **attributes: object) -> Self:
        other = copy.copy(self)
        other.__dict__.update(attributes)
        return other

    def write(self, formula: Expr) -> str:
        return self._print(formula.xreplace(self.populations))

    def factor(self, formula: Expr) -> str:
        """Write a formula as a factor of a product, in brackets if it needs them."""
        formula = formula.xreplace(self.populations)
        written = self._print(formula)
        return self.markup.brackets(written) if formula.is_Add or _is_negative(formula) else written

    def name(self, name: str, indices: Iterable[str] = ()) -> str:
        """Write a name as a letter with subscripts if it has that form, and otherwise as a word."""
        base, labels = self.markup.word(name), []
        if Symbol(name) in self.costates:
            base, labels = self._label("lambda"), [self.name(self.costates[Symbol(name)])]
        elif match := LETTER_WITH_LABELS.fullmatch(name):
            base, *labels = map(
                self._label, filter(None, [*match.group(1, 2), *match[3].split("_")])
            )
        return self.markup.subscript(base, labels, [*indices])

    def condition(self, formula: Expr, relation: str = ">") -> str:
        """Write that a formula is positive, with its negative terms on the right, as in I > c."""
        if isinstance(formula, sympy.Heaviside):
            return self.condition(formula.args[0], "≥" if formula.args[1] else ">")
        right = -sympy.Add(*filter(_is_negative, sympy.Add.make_args(formula)))
        return f"{self.write(formula + right)} {relation} {self.write(right)}"

    def _label(self, text: str) -> str:
        text = GREEK_LETTERS.get(text, text)
        if text.isdecimal():
            return text
        is_letter = re.fullmatch("[a-zA-Z]", text) or text in GREEK_LETTERS.values()
        return self.markup.letter(text) if is_letter else self.markup.word(text)

    def _print_Symbol(self, symbol: Symbol) -> str:
        if symbol.name == "t" and self.is_ode:
            return self.markup.letter(self.time or "t")
        place = time = ""
        if symbol in self.by_link or symbol in self.by_place:
            place = "".join(self.link) if symbol in self.by_link else self.place
        if symbol in self.varying or symbol in self.variables:
            time = self.costate_time if symbol in self.costates else self.time
        if not self.is_ode:
            return self.name(symbol.name, filter(None, [place, time]))
        # As is usual for an ODE, a compartment, control or costate is written without its (t).
        is_timed = time and (symbol in self.varying or time != "t")
        written = self.name(symbol.name, filter(None, [place]))
        return f"{written}({self.markup.letter(time)})" if is_timed else written

    def _print_Atom(self, number: Expr) -> str:
        if number.is_Rational and not number.is_Integer:
            return self._print_Mul(number)
        if number in CONSTANTS:
            return CONSTANTS[number]
        digits, _, exponent = f"{float(number):.10g}".partition("e")
        if exponent:
            digits += " × " + self.markup.power("10", str(int(exponent)).replace("-", "−"))
        return re.sub("^-", "−", digits)

    def _print_Add(self, formula: Expr) -> str:
        """Write the terms without a costate first, then the positive ones, and the short ones."""

        def rank(term: Expr) -> tuple:
            kind = term.has(*self.costates), _is_negative(term), term.has(*algebra.SUMS)
            return kind, not term.is_number, len(sympy.Mul.make_args(term)), self._rank(term)

        return add(map(self._print, sorted(formula.args, key=rank)))

    def _print_Mul(self, formula: Expr) -> str:
        if _is_negative(formula):
            return f"−{self.factor(-formula)}"
        above, below = _split_fraction(formula)
        if not below:
            return self._product(above)
        # Tall factors follow the fraction. If it is still too wide, so do all those in brackets.
        for follows in (_is_tall, lambda factor: _is_tall(factor) or factor.is_Add):
            top = [factor for factor in above if not follows(factor)]
            parts = [self._print(p[0]) if len(p) == 1 else self._product(p) for p in (top, below)]
            if self.markup.can_stack(*parts):
                rest = self._factors(filter(follows, above))
                return self.markup.product([self.markup.fraction(*parts), *rest])
        denominator = sympy.Mul(*below)
        write = self._print if denominator.is_Pow else self._enclose
        return f"{self._product(above)}/{write(denominator)}"

    def _print_Pow(self, formula: Expr) -> str:
        base, exponent = formula.args
        if exponent.is_negative:
            return self._print_Mul(formula)
        if exponent == sympy.S.Half:
            return self.markup.root(self._print(base))
        return self.markup.power(self._enclose(base), self._print(exponent))

    def _print_Heaviside(self, formula: Expr) -> str:
        return self.markup.indicator(self.condition(formula))

    def _print_Application(self, formula: Expr) -> str:
        """Write a function such as exp or max, with its shortest arguments first."""
        arguments = ", ".join(map(self._print, sorted(formula.args, key=algebra.count_nodes)))
        return self.markup.function(formula.func.__name__.lower()) + self.markup.brackets(arguments)

    def _print_AppliedUndef(self, formula: Expr) -> str:
        """Write one of the functions of other places, which `algebra` defines."""
        values, *through = formula.args
        if formula.func in algebra.LINK_ENDS:
            end = self.link[0 if formula.func == algebra.at_origin else 1]
            return self.where(place=end, used=max(self.used, 2)).factor(values)
        primes, letter = divmod(self.used, len(INDICES))
        here, other = self.place, INDICES[letter] + "'" * primes
        link = (other, here) if formula.func == algebra.inflow else (here, other)
        inside = self.where(place=other, link=link, used=self.used + 1)
        summand = inside.factor(sympy.Mul(values, *through))
        return self.markup.operator("∑", "→".join(link) if through else other) + summand

    def _product(self, factors: list[Expr]) -> str:
        return self.markup.product(self._factors(factors) or ["1"])

    def _factors(self, factors: Iterable[Expr]) -> list[str]:
        """Write factors in the usual order. A sum needs brackets unless it is the last one."""
        ordered = sorted(factors, key=self._rank)
        return [
            self._enclose(f) if _is_sum(f) and f != ordered[-1] else self.factor(f) for f in ordered
        ]

    def _rank(self, factor: Expr) -> tuple:
        """Order factors: numbers, parameters, controls, compartments, costates, and sums last."""
        positions = [self.symbols.index(s) for s in factor.free_symbols if s in self.symbols]
        position = max(positions, default=-1)
        return factor.has(*algebra.SUMS), not factor.is_number, position, str(factor)

    def _enclose(self, formula: Expr) -> str:
        """Write a formula in brackets, unless it is one symbol or a whole number."""
        inside = formula.args[0] if formula.func in algebra.LINK_ENDS else formula
        is_simple = inside.is_Symbol or (inside.is_Integer and inside > 0)
        return self._print(formula) if is_simple else self.markup.brackets(self._print(formula))


def add(terms: Iterable[str]) -> str:
    """Join terms that are already written into a sum."""
    return " + ".join(term for term in terms if term != "0").replace("+ −", "− ") or "0"


def _is_negative(formula: Expr) -> bool:
    return bool(formula.as_coeff_Mul()[0] < 0)


def _is_sum(formula: Expr) -> bool:
    """Whether a formula is written with a sum sign in front."""
    inside = formula.args[0] if formula.func in algebra.LINK_ENDS else formula
    return inside.func in algebra.SUMS


def _is_tall(formula: Expr) -> bool:
    """Whether a formula holds a sum or a fraction."""
    return formula.has(*algebra.SUMS) or any(p.exp.is_negative for p in formula.atoms(sympy.Pow))


def _split_fraction(formula: Expr) -> tuple[list[Expr], list[Expr]]:
    """Return the factors of a product's numerator, and those of its denominator."""
    above, below = [], []
    for factor in sympy.Mul.make_args(formula):
        if factor.is_Rational:
            above.append(factor.numerator)
            below.append(factor.denominator)
        elif factor.is_Pow and factor.exp.is_negative:
            below.append(1 / factor)
        else:
            above.append(factor)
    return [sympy.S(f) for f in above if f != 1], [sympy.S(f) for f in below if f != 1]


def _name_populations(model: SymbolicModel) -> dict[Expr, Symbol]:
    """Name each sum of compartments that the model divides by: N, or N_h for Sh + Ih + Rh."""
    powers = sympy.Tuple(*model.equations.values()).atoms(sympy.Pow)
    sums = {power.base for power in powers if power.exp.is_negative and power.base.is_Add}
    taken = {name.replace("_", "") for name in (*model.x, *model.u, *model.p)}
    names = {}
    for population in sorted(sums, key=lambda part: (-len(part.args), str(part))):
        if {*population.args} <= {*model.x.values()}:
            endings = {x.name[1:].replace("_", "") for x in population.args}
            ending = endings.pop() if len(endings) == 1 else ""
            if f"N{ending}" not in taken:
                taken.add(f"N{ending}")
                names[population] = Symbol(f"N_{ending}" if ending else "N")
    return names
