"""The controls as one matrix u, with a row per step and a column per site, and its bounds."""

import numpy as np

from epilib.core.problem import Problem

MAX_BLAS_SIZE = 10_000  # entries; for more, BLAS wakes its threads, which can take milliseconds


def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return Σ a · b over all entries."""
    if a.size <= MAX_BLAS_SIZE:
        return float(np.vdot(a, b))
    return float(np.einsum("i,i", a.ravel(), b.ravel()))


class ControlBounds:
    """The bounds and prices of the matrix u. Each has a single row unless it varies in time.

    A control that is shared by places, or held over steps, ties entries of u into groups. The
    matrix keeps all the entries, and the solver moves those of a group together.

    Attributes
    ----------
    columns
        For each control, the slice of the columns that are its sites.
    idle, free
        For each column, the value without intervention, and the value u° that costs nothing.
    lower, upper, movable
        The bounds, and whether they differ. A control that is not in use is fixed at idle.
    price, mean_price
        The price A for one step, and its mean over each group.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, controls = problem, problem.controls.values()
        widths = [len(sites) for sites in problem.sites.values()]
        edges = np.cumsum([0, *widths]).tolist()
        self.columns = {name: slice(*edges[i : i + 2]) for i, name in enumerate(problem.sites)}
        self.shape = (problem.steps, edges[-1])
        self.idle = np.repeat([control.idle for control in controls], widths)
        self.free = np.repeat([control.free or 0.0 for control in controls], widths)
        self.tied = {
            name: control
            for name, control in problem.controls.items()
            if (control.shared or control.hold > 1) and len(problem.sites[name])
        }
        used = np.repeat([name in problem.use for name in problem.controls], widths)
        self.lower = self.over_groups(np.maximum, np.where(used, self.stated("lower"), self.idle))
        self.upper = self.over_groups(np.minimum, np.where(used, self.stated("upper"), self.idle))
        self.movable = self.upper > self.lower
        self.price = self.stated("price") * (problem.dt or 1)
        self._group_sizes = self.over_groups(np.add, np.ones((1, self.shape[1])))
        self.mean_price = self.group_mean(self.price)
        for name in self.tied:
            if (self.lower > self.upper)[:, self.columns[name]].any():
                raise ValueError(
                    f"{name} is shared or held, and no one value keeps its bounds in all the "
                    "places and steps that it covers; widen them"
                )

    def clip(self, u: np.ndarray) -> np.ndarray:
        """Project u onto the bounds."""
        clipped = np.maximum(u, self.lower)
        return np.minimum(clipped, self.upper, out=clipped)

    def no_intervention(self) -> np.ndarray:
        """Return the controls that are as near to idle as the bounds allow."""
        return self.clip(np.broadcast_to(self.idle, self.shape))

    def full_intervention(self, distance: np.ndarray | float = np.inf) -> np.ndarray:
        """Go from no intervention towards the bounds farthest from idle, by at most `distance`."""
        direction = np.where(self.upper - self.idle >= self.idle - self.lower, 1.0, -1.0)
        return self.clip(self.no_intervention() + direction * distance)

    def price_of(self, u: np.ndarray) -> float:
        """Return Σ A/2 · (u − u°)², the part of J that the prices make."""
        departure = u - self.free
        return dot(self.price * departure, departure) / 2

    def max_by_control(self, values: np.ndarray) -> np.ndarray:
        """For each column, return the largest absolute value over all entries of its control."""
        row = np.empty(self.shape[1])
        for columns in self.columns.values():
            part = values[..., columns]
            row[columns] = max(part.max(initial=0.0), -part.min(initial=0.0))
        return row

    def stated(self, field: str) -> np.ndarray:
        """Return the "lower" bounds, the "upper" ones or the "price", as the problem gives them."""
        problem = self.problem
        parts = [problem.at_sites(k, getattr(c, field)) for k, c in problem.controls.items()]
        rows = max([1, *map(len, parts)])
        parts = [np.broadcast_to(part, (rows, part.shape[1])) for part in parts]
        return np.hstack([np.zeros((rows, 0)), *parts])

    def site_labels(self, name: str) -> list[str]:
        """Return the labels of the places or links in which a control acts."""
        space, sites = self.problem.space, self.problem.sites[name]
        return [*map(space.label if sites.ndim == 1 else space.link_label, sites.tolist())]

    def over_groups(self, combine: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Replace each entry by the sum, the minimum or the maximum over its group."""
        if not self.tied:
            return values
        values, steps = np.array(np.broadcast_to(values, self.shape)), np.arange(self.shape[0])
        for name, control in self.tied.items():
            own = values[:, self.columns[name]]
            part = combine.reduce(own, axis=1, keepdims=True) if control.shared else own
            own[:] = combine.reduceat(part, steps[:: control.hold])[steps // control.hold]
        return values

    def group_mean(self, values: np.ndarray) -> np.ndarray:
        """Replace each entry by the mean over its group."""
        return self.over_groups(np.add, values) / self._group_sizes if self.tied else values

    def tie(self, u: np.ndarray) -> np.ndarray:
        """Give each group its value farthest from idle, since a switch may have idled others."""
        high, low = self.over_groups(np.maximum, u), self.over_groups(np.minimum, u)
        return np.where(high - self.idle >= self.idle - low, high, low) if self.tied else u

    def admissible(self, u: np.ndarray) -> np.ndarray:
        """Return u with one value in each group, and within the bounds."""
        return self.clip(self.tie(u))
