"""Predict stated targets with a function of keywords."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epilib.analysis.fit.series import UNNAMED
from epilib.analysis.fit.unknowns import Unknowns
from epilib.core.values import hint, number


class TargetPredictor:
    """The predictions of a function for some targets. `observed` has the targets by name."""

    def __init__(
        self, model: Callable[..., Mapping[str, Any]], targets: object, unknowns: Unknowns
    ) -> None:
        if not isinstance(targets, Mapping | pd.Series) or not len(targets):
            raise ValueError("data must be a dict of targets by name when the model is a function")
        self.model, self.unknowns = model, unknowns
        self.observed = pd.Series(
            {name: number(f"the target {name}", value) for name, value in targets.items()}
        )
        self.groups = {UNNAMED: slice(None)}
        self.sizes = np.where(self.observed != 0, abs(self.observed), 1)  # errors count by these

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Return the function's value for each target."""
        found = self.model(**self.unknowns.values(x))
        returned = found.keys()
        for name in self.observed.index:
            if name not in returned:
                raise ValueError(f"the model returns no {name!r}. {hint(name, map(str, returned))}")
        return np.array([float(found[name]) for name in self.observed.index])
