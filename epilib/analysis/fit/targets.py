"""What a function of keywords gives for some stated targets."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epilib.analysis.fit.series import LONE
from epilib.analysis.fit.unknowns import Unknowns
from epilib.core.values import hint, number


class Targets:
    def __init__(
        self, model: Callable[..., Mapping[str, Any]], targets: Any, unknowns: Unknowns
    ) -> None:
        if not isinstance(targets, Mapping | pd.Series) or not len(targets):
            raise ValueError("data must be a dict of targets by name when the model is a function")
        self.model, self.unknowns = model, unknowns
        self.observed = pd.Series(
            {name: number(f"the target {name}", value) for name, value in targets.items()}
        )
        self.groups = {LONE: slice(None)}
        self.scale = np.where(self.observed != 0, abs(self.observed), 1)  # errors are relative

    def predict(self, x: np.ndarray) -> np.ndarray:
        found = self.model(**self.unknowns.values(x))
        returned = list(found.keys())
        for name in self.observed.index:
            if name not in returned:
                raise ValueError(f"the model returns no {name!r}. {hint(name, map(str, returned))}")
        return np.array([float(found[name]) for name in self.observed.index])
