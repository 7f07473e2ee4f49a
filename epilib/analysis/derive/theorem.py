"""State a problem, its optimality conditions and its R₀ in sentences and equations."""

from collections import defaultdict

from sympy import Expr, Matrix, Symbol

from epilib.analysis.derive import algebra
from epilib.analysis.derive.conditions import Conditions
from epilib.analysis.derive.markup import Text
from epilib.analysis.derive.model import Limit, SymbolicModel
from epilib.analysis.derive.printer import FormulaPrinter, add
from epilib.analysis.derive.reproduction import SymbolicR0

MATRIX_WIDTH = 75  # characters; an entry too wide for its share of this is given below the matrix


class Page:
    """A text that grows by one section at a time. `str(page)` is all that has been stated."""

    def __init__(self, model: SymbolicModel, markup: Text) -> None:
        self.model, self.problem, self.markup = model, model.problem, markup
        self.t_f = markup.subscript("t", ["f"])
        self.now = FormulaPrinter(model, markup)
        self.at_end = self.now.where(time=self.t_f, costate_time=self.t_f)
        self.timeless = self.now.where(time="")
        self.blocks: list[str] = []

    def __str__(self) -> str:
        return "\n".join(self.blocks)

    def say(self, *sentences: str) -> None:
        self.blocks.append(self.markup.paragraph(" ".join(sentences)))

    def show(self, left: str, right: str, relation: str = "=") -> None:
        self.blocks.append(self.markup.equation(f"{left} {relation} {right}"))

    def show_values(self, values: dict[str, str]) -> None:
        """Show an equation for each name and value, but only one for all those that are 0."""
        for name, value in values.items():
            if value != "0":
                self.show(name, value)
        if zeros := [name for name, value in values.items() if value == "0"]:
            self.show(" = ".join(zeros), "0")

    def state_problem(self) -> None:
        """State J, the equations, the limits, and where and when the controls act."""
        model, write = self.model, self.now.write
        self.say(f"For $t$ from 0 to ${self.t_f}$ = {self.problem.times[-1]:.10g}, minimise")
        self.show(self.markup.letter("J"), self._objective())
        self.say("In each place $j$, the model is" if self.problem.space.shape else "The model is")
        for name, x in model.x.items():
            left = self._rate(x) if self.problem.dt else self.now.where(time="t+1").write(x)
            self.show(left, write(model.equations[name]))
        if self.now.populations:
            self.say("where")
        for population, symbol in self.now.populations.items():
            self.show(write(symbol), self.now.doprint(population))
        formulas = [*model.equations.values(), model.cost, model.price]
        if any(formula.has(algebra.inflow, algebra.outflow) for formula in formulas):
            self.say(
                "A sum over $k→j$ is over the links from any place $k$ into $j$, and one over",
                "$j→k$ is over the links out of $j$.",
            )
        for limit in model.limits:
            if limit.bound is not None:
                self._state_limit(limit)
        self._state_where_controls_act()

    def _objective(self) -> str:
        model, markup = self.model, self.markup
        running = self._over_time(model.cost + model.price)
        terms = [running, self._over_places(self.at_end, model.final_cost)]
        for limit in model.limits:
            if limit.kind == "peak":
                height = self._over_places(self.now, limit.quantity)
                terms.append(markup.operator(markup.function("max"), "t") + height)
        return add(terms)

    def _state_limit(self, limit: Limit) -> None:
        printer = self.at_end if limit.kind == "final" else self.now
        if limit.kind == "total":
            amount = self._over_time(limit.quantity)
        elif limit.by_place:
            amount = printer.write(limit.quantity)
        else:
            amount = self._over_places(printer, limit.quantity)
        when = f", at each time before ${self.t_f}$" if limit.is_pointwise else ""
        where = ", in each place" if limit.by_place else ""
        self.say(f"The limit ${self.markup.word(limit.name)}$ requires{when}{where}:")
        self.show(amount, printer.write(limit.bound), "≤")

    def _state_where_controls_act(self) -> None:
        sentences, restricted = [], defaultdict(list)
        for name, control in self.problem.controls.items():
            u = f"${self.now.name(name)}$"
            if name not in self.problem.use:
                sentences.append(f"The control {u} is not in use, so it equals {control.idle:g}.")
            elif control.where is not None or not isinstance(control.links, str | None):
                restricted[control.idle].append(u)
        for idle, names in restricted.items():
            either = " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
            sentences.append(f"Where {either} does not act, it equals {idle:g} and has no price.")
        if sentences:
            self.say(*sentences)
        for name, switch in self.model.switches.items():
            u, idle = f"${self.now.name(name)}$", self.problem.controls[name].idle
            self.say(f"The control {u} equals {idle:g} unless its switch is on. It is on while")
            self.blocks.append(self.markup.equation(self.now.condition(switch)))

    def state_conditions(self, conditions: Conditions) -> None:
        """State the Hamiltonian, the adjoint equations, their final values and the controls."""
        self.say("The optimal controls minimise the Hamiltonian")
        self.show("ℋ", self._hamiltonian(conditions))
        for limit in self.model.limits:
            self._explain_multiplier(limit)

        rule = "$dλ/dt = −∂ℋ/∂x$" if self.problem.dt else "$λ = ∂ℋ/∂x$ at step $t$"
        self.say(
            "A costate $λ$ is the rise in $J$ for one more unit of its compartment $x$.",
            f"The adjoint equations, {rule}, are",
        )
        for name, z in conditions.costates.items():
            left = self._rate(z) if self.problem.dt else self.now.where(costate_time="t").write(z)
            self.show(left, self.now.write(conditions.adjoints[name]))
        if "Heaviside" in str(conditions.hamiltonian):
            self.say(
                "An indicator 1[...] is 1 where its condition holds and 0 elsewhere. Its",
                "derivative is taken as 0, so any jump of the costates where the condition",
                "changes is left out.",
            )
        self.say("The transversality conditions are")
        final, write = conditions.transversality, self.at_end.write
        self.show_values({write(z): write(final[k]) for k, z in conditions.costates.items()})
        for name in conditions.controls:
            self._state_control(name, conditions)

    def _hamiltonian(self, conditions: Conditions) -> str:
        """Write the terms without a costate, and then λ · f for each compartment in turn."""
        own, shared = algebra.split_shared(conditions.running)
        terms = [self.now.write(own)]
        for name, z in conditions.costates.items():
            if f := self.model.equations[name]:
                terms.append(self.markup.product([self.now.write(z), self.now.factor(f)]))
        if not self.problem.space.shape:
            return add(terms)
        summed = self.markup.operator("∑", "j") + self.markup.brackets(add(terms))
        return add([self.now.write(shared), summed])

    def _explain_multiplier(self, limit: Limit) -> None:
        nu = f"${self.now.write(limit.multiplier)}$"
        if limit.kind == "peak":
            total = "integral" if self.problem.dt else "sum"
            text = f"is 0 except at the times of the peak. Its {total} over time is 1."
        else:
            name = self.markup.word(limit.name)
            text = f"is 0 unless the limit ${name}$ is reached. It is that limit's shadow price."
        sentences = [f"The multiplier {nu} is never negative, and {text}"]
        is_on_state = not limit.quantity.has(*map(Symbol, self.problem.use))
        if self.problem.dt and limit.is_pointwise and is_on_state:
            sentences += ["It may be concentrated at single times, at which the costates jump."]
        self.say(*sentences)

    def _state_control(self, name: str, conditions: Conditions) -> None:
        control, u = self.problem.controls[name], self.model.u[name]
        formula, symbol = conditions.controls[name], f"${self.now.name(name)}$"
        if name in conditions.curvatures:
            is_convex = conditions.curvatures[name] == self.model.at_sites(name, control.price)
            is_convex &= bool(self.problem.at_sites(name, control.price).all())
            proviso = "" if is_convex else ", where $ℋ$ is strictly convex in it,"
            self.say(f"The optimal {symbol}{proviso} is")
            left = self.markup.power(self.now.write(u), "*")
        else:
            self.say(*self._explain_gradient(name, is_linear=not formula.has(u)))
            left = self.markup.fraction("∂ℋ", "∂" + self.now.write(u))
        self.show(left, self.now.write(formula))
        if control.switch:
            self.say(
                "This holds while its switch is on. The switching times are taken as fixed, so the",
                "adjoint equations leave out any jump or multiplier that comes from the switch.",
            )

    def _explain_gradient(self, name: str, is_linear: bool) -> list[str]:
        """Return the sentences that say how ∂H/∂u determines a control."""
        control, symbol = self.problem.controls[name], f"${self.now.name(name)}$"
        if is_linear:
            sentences = [
                f"The control {symbol} enters linearly. It is at its lower bound where the "
                "following switching function is positive, and at its upper bound where that is "
                "negative. Where it stays 0, the control is singular."
            ]
        else:
            sentences = [
                f"The optimal {symbol} has no explicit formula here. The following derivative is 0 "
                "where the control is between its bounds, at least 0 at its lower bound, and at "
                "most 0 at its upper bound."
            ]
        if control.shared:
            sentences.append(
                "Since the control is shared, this applies to the sum over all the places or links "
                "where it acts."
            )
        if control.hold > 1:
            sentences.append(
                "Since the control is held, this applies to the total over each period of "
                f"{control.hold} steps."
            )
        return sentences

    def state_r0(self, found: SymbolicR0) -> None:
        """State the disease-free state, F, V and R₀."""
        write, number = self.timeless.write, found.number
        self.say(f"With the controls idle and the parameters of time 0, {number.at} is")
        values = {write(x): write(value) for x, value in found.state.items()}
        unsolved = {
            write(x): f"{number.state[x.name]:.6g}" for x, v in found.state.items() if v == x
        }
        self.show_values(values | unsolved)
        if unsolved:
            self.say(
                "A compartment that is given as a number keeps its symbol below, since the",
                "equations do not give a formula for it.",
            )
        order = ", ".join(map(write, found.infected))
        self.say(
            f"At that state, and for the infected in the order ${order}$,",
            "the matrices of new infections and of transitions are",
        )
        self._show_matrix("F", found.F)
        self._show_matrix("V", found.V)
        inverse = self.markup.power("V", "−1")
        self.say(
            f"The basic reproduction number is the spectral radius of $F{inverse}$.",
            f"With the values of this problem it is {number.value:.6g}, and in general it is",
        )
        self.show(self.markup.subscript("ℛ", ["0"]), write(found.r0))

    def _show_matrix(self, letter: str, matrix: Matrix) -> None:
        """Show a matrix. While it is too wide, its widest entry is named, and given below it."""
        markup, letter = self.markup, self.markup.letter(letter)
        rows = [[*map(self.timeless.write, row)] for row in matrix.tolist()]
        named = {}
        for i, j in sorted(matrix.todok(), key=lambda at: -markup.width(rows[at[0]][at[1]])):
            columns = zip(*rows, strict=True)
            if sum(max(map(markup.width, column)) + 2 for column in columns) > MATRIX_WIDTH:
                name = markup.subscript(letter, [], [str(i + 1), str(j + 1)])
                named[i, j], rows[i][j] = rows[i][j], name
        self.show(letter, markup.matrix(rows))
        for (i, j), entry in sorted(named.items()):
            self.show(rows[i][j], entry)

    def _rate(self, symbol: Symbol) -> str:
        d = self.markup.letter("d")
        return self.markup.fraction(d + self.now.write(symbol), d + self.markup.letter("t"))

    def _over_places(self, printer: FormulaPrinter, formula: Expr) -> str:
        """Write the sum of a formula over the places, if there are any, as a factor."""
        if self.problem.space.shape:
            formula = algebra.sum_over_places(formula)
        return printer.where(used=0).factor(formula)  # No index is in use yet, so the sum takes j.

    def _over_time(self, formula: Expr) -> str:
        """Write the sum of a formula over the places, and its sum or integral over time."""
        if not formula:
            return "0"
        markup, summand = self.markup, self._over_places(self.now, formula)
        if self.problem.dt:
            dt = markup.letter("dt")
            return markup.operator("∫", "0", self.t_f) + markup.product([summand, dt])
        return markup.operator("∑", "t=0", f"{self.t_f}−1") + summand
