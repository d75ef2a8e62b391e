"""What `Result.verify` returns."""

from dataclasses import dataclass

import pandas as pd

from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.verification import INVALID, SHORT, Route
from lcpm_py.presentation import verification
from lcpm_py.presentation.document import Summary
from lcpm_py.presentation.json_text import json_text


@with_shared_parameters
@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """A fit's maximum by each route: "solver", "barrier", "cvxpy", "closed form" and "given"."""

    _fit: Fit
    _routes: dict[str, Route]

    @property
    def params(self) -> pd.DataFrame:
        """A row for each parameter and a column for each route; NaN where one is not available."""
        columns = {name: route.values for name, route in self._routes.items()}
        return pd.DataFrame(columns, self._fit.parameters.names)

    @property
    def routes(self) -> pd.DataFrame:
        """By route: `llf`, `shortfall`, `highest`, `verdict` and `reason`.

        `shortfall` is the solver's log-likelihood minus the route's, and `highest` the largest
        cumulative probability of any row. The verdict is "agrees", "short", "invalid" or "not
        available".
        """
        frame = pd.DataFrame(list(self._routes.values()), list(self._routes))
        frame["shortfall"] = self._fit.maximum.llf - frame["llf"]
        return frame[["llf", "shortfall", "highest", "verdict", "reason"]].rename_axis("route")

    @property
    def agrees(self) -> bool:
        """Whether no route is short or invalid. One that is not available is no disagreement."""
        return all(route.verdict not in (SHORT, INVALID) for route in self._routes.values())

    def summary(self) -> Summary:
        """The verdict, then the routes side by side, and the reason for each."""
        return verification.summary(self._fit, self.params, self.routes)

    def to_json(self) -> str:
        """The same as `lcpm verify --json` gives it.

        Returns
        -------
        str
            Strict JSON with `agrees`, the `verdict` in words, and `params` and `routes` by route.
        """
        content = {
            "formula": self._fit.formula,
            "status": self._fit.status,
            "agrees": self.agrees,
            "verdict": verification.verdict(self.routes),
            "params": self.params.to_dict(),
            "routes": self.routes.to_dict("index"),
        }
        return json_text(content)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html
