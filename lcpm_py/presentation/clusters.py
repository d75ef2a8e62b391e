"""The clusters of a random intercept and how much they vary, for summaries, footnotes and JSON.

Each function returns nothing for a model without a random intercept.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.analysis.fits import Analysis
from lcpm_py.inference.estimates import IntervalOptions, Intervals
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.predictions import intraclass_correlation
from lcpm_py.inference.prediction.variables import is_discrete
from lcpm_py.messages import counted, either, show, spell
from lcpm_py.presentation.document import Block, Grid, Paragraph
from lcpm_py.presentation.tables.formats import confidence, p_clause, with_interval

_TEST = "the likelihood-ratio test against a 50:50 mixture of chi-square on 0 and 1 df"
_POOLED = "The limits are Wald's, on the log scale of the pooled standard deviation."
_NOT_POOLED = "There are no pooled limits, since the estimate is 0 in some imputation."


def sizes(fit: Fit) -> str | None:
    """How many clusters there are and how large, as "9 of judge, with 8 observations each"."""
    if (clusters := fit.random_intercept) is None:
        return None
    least, most = np.quantile(clusters.model.cluster_sizes, [0, 1])
    each = counted(most, "observation")
    if least < most:
        each = f"{least:,.0f} to {each}"
    return f"{len(clusters.groups):,} of {clusters.groups.name}, with {each} each"


def within(fit: Fit) -> str:
    """The ending of a caption that marks ratios as conditional on the cluster, if they are."""
    return "" if fit.conditional_on is None else ", within a cluster"


def variation_blocks(analysis: Analysis, options: IntervalOptions) -> list[Block]:
    """The table of how much the clusters differ, with how to read it."""
    if (groups := analysis.first.data.groups) is None:
        return []
    sd, icc = _variation(analysis, options)
    lines: dict[str, Any] = {analysis.first.parameters.names[-1]: [*sd.with_limits, sd.pvalue]}
    if icc is not None:
        lines["intraclass correlation (latent scale)"] = [*icc.with_limits, None]
    table = pd.DataFrame(lines, ["estimate", "lower", "upper", "p"], dtype=object).T
    if analysis.imputations:
        table, how = table.drop(columns="p"), _POOLED if np.isfinite(sd.lower) else _NOT_POOLED
    else:
        profiled = options.method in ("auto", "profile") or sd.estimate == 0
        limits = "from the profile likelihood" if profiled else "Wald's on the log scale"
        how = f"The limits are {limits}. The p-value is from {_TEST}."
    return [Grid(f"Variation between the clusters of {groups.name}", table), Paragraph(how)]


def effect_advice(fit: Fit) -> list[Block]:
    """Where to find ratios for the population, since the model's hold within a cluster."""
    if fit.conditional_on is None or not (variables := fit.data.encoding.variables):
        return []
    name = variables[0]
    call = either(f"fit.effect({show(name)})", spell("effect", name))
    if not is_discrete(fit, name):
        call = either(f"fit.standardize({show(name)}, values=[A, B])", f"--standardize {name}=A,B")
    words = (
        "These estimates hold within a cluster: they compare people whose clusters have the same "
        f"intercept. {call} gives risks, risk ratios and differences averaged over the clusters."
    )
    return [Paragraph(words, unbroken=[call])]


def variation_sentence(analysis: Analysis, alpha: float) -> str | None:
    """The standard deviation and the intraclass correlation, as a paper reports them."""
    if analysis.first.conditional_on is None:
        return None
    sd, icc = _variation(analysis, IntervalOptions(alpha))
    text = f"The standard deviation of the random intercept is {with_interval(sd)}"
    if icc is not None:
        text += f" and the latent intraclass correlation {with_interval(icc)}"
    if analysis.imputations:
        return f"{text}. {_POOLED if np.isfinite(sd.lower) else _NOT_POOLED}"
    limits = f"{confidence(alpha)} profile-likelihood limits"
    return f"{text}, with {limits}; {p_clause(sd.pvalue)} by {_TEST}."


def json_content(fit: Fit, table: pd.DataFrame) -> dict[str, Any] | None:
    """The JSON object of the clusters and their variation. `table` holds all the coefficients."""
    if (clusters := fit.random_intercept) is None:
        return None
    line = table.iloc[-1]
    sd = line[["estimate", "lower", "upper"]].astype(float)
    defined = fit.settings.link.variance is not None
    return {
        "columns": clusters.groups.columns,
        "n_clusters": len(clusters.groups),
        "between_df": clusters.model.between_df,
        "sd": {**sd, "pvalue": line["pvalue"], "method": line["method"]},
        "icc": pd.Series(intraclass_correlation(fit, sd), sd.index) if defined else None,
    }


def _variation(analysis: Analysis, options: IntervalOptions) -> tuple[Intervals, Intervals | None]:
    """The standard deviation, and the intraclass correlation if the link defines one."""
    fit = analysis.first
    sd = Intervals.of(analysis.coefficients(np.array([len(fit.values) - 1]), options))[0]
    defined = fit.settings.link.variance is not None
    return sd, sd.transformed(partial(intraclass_correlation, fit)) if defined else None
