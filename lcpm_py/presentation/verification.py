"""The routes to a maximum side by side, with the verdict first."""

import numpy as np
import pandas as pd

from lcpm_py.inference.fit import Fit
from lcpm_py.inference.verification import AGREES, INVALID, NOT_AVAILABLE, objective_name
from lcpm_py.maximum.certified import Status
from lcpm_py.messages import series
from lcpm_py.presentation import description
from lcpm_py.presentation.document import Block, Facts, Grid, Heading, Paragraph, Summary

_NAMES = {"barrier": "the barrier alone", "closed form": "the closed form"}
_BY_LIKELIHOOD = {
    Status.INFINITE: "The maximum is infinite, so a route can only approach it. The estimates that "
    "diverge are judged by their likelihood.",
    Status.NON_UNIQUE: "The maximum is not unique. The estimates that vary along it are judged by "
    "their likelihood.",
}


def verdict(routes: pd.DataFrame) -> str:
    """Sentences on whether any given estimates are the maximum, and on whether the fit is."""
    others = routes["verdict"].drop(["solver", "given"], errors="ignore")
    agreeing = [_NAMES.get(name, name) for name in others.index[others == AGREES]]
    differing = [_NAMES.get(n, n) for n in others.index[~others.isin([AGREES, NOT_AVAILABLE])]]
    if routes.loc["solver", "verdict"] != AGREES:
        return f"The fit is NOT the highest maximum. {routes.loc['solver', 'reason']}"
    if differing:
        of_fit = f"The routes DISAGREE: the fit differs from that of {series(differing)}."
    elif agreeing:
        of_fit = f"The fit is confirmed by {series(agreeing)}."
    else:
        of_fit = "No other route could be run, so the fit rests on its certificate."
    if "given" not in routes.index:
        return of_fit
    given = routes.loc["given"]
    words = {AGREES: "agree", INVALID: "are INVALID"}.get(given["verdict"], "fall SHORT")
    return f"The given estimates {words}. {given['reason']} {of_fit}"


def summary(fit: Fit, params: pd.DataFrame, routes: pd.DataFrame) -> Summary:
    ran = routes.index[routes["verdict"] != NOT_AVAILABLE]
    measures = {
        objective_name(fit): routes["llf"].map(_fixed),
        "short of the solver by": routes["shortfall"].map(_fixed),
        "largest probability": routes["highest"].map(_fixed),
    }
    lines = [params.map(_fixed), pd.DataFrame({**measures, "verdict": routes["verdict"]}).T]
    facts = {
        "Formula": fit.formula,
        "Equation": description.equation(fit),
        "Rows": description.rows([fit.data]),
        "Status": fit.status.value,
    }
    blocks: list[Block] = [
        Paragraph(verdict(routes)),
        Heading(description.title(fit)),
        Facts(facts),
        Grid("Estimates by each route", pd.concat(lines)[ran]),
        *([Paragraph(_BY_LIKELIHOOD[fit.status])] if fit.status in _BY_LIKELIHOOD else []),
        Facts(routes["reason"].drop("given", errors="ignore").to_dict()),
    ]
    return Summary.of(blocks)


def _fixed(value: float) -> str:
    if np.isnan(value):
        return "n/a"
    return f"{round(value, 6) + 0.0:.6f}" if abs(value) < 1e9 else f"{value:.3e}"
