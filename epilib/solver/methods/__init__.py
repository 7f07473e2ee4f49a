"""The optimisation methods. Each is a subclass of `driver.Method`.

    spectral_gradient      "spectral": projected gradient steps; the default without constraints
    averaging              "averaging": the papers' forward-backward sweep
    augmented_lagrangian   "spectral" and "averaging" under constraints, with `lbfgs`
    interior_point         "interior-point": Newton steps by a Riccati recursion
    line_search            what the first-order methods share

To add a method, put one file in this folder. Define in it a subclass of `driver.Method` with a
`name`, `supports` and `iterate`; `spectral_gradient.py` is an example. Nothing else needs to
change: every module here is imported, and `solve(problem, method=name)` then runs it from each
start. Several classes may share a name if they support different problems.
"""

import pkgutil
from importlib import import_module

from epilib.solver.driver import Method
from epilib.solver.objective import Objective

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")


def method_names() -> list[str]:
    return sorted({method.name for method in Method.registry})


def find_method(name: str, objective: Objective) -> type[Method]:
    """Return the class of this name that supports the objective."""
    for method in Method.registry:
        if method.name == name and method.supports(objective):
            return method
    raise ValueError(f"method={name!r} cannot solve this kind of problem; use method='auto'")
