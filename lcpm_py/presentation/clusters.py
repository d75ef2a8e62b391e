"""A random intercept in words and numbers, for summaries, footnotes, methods and JSON alike.

Each function returns nothing for a model without one.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.analysis.fits import Analysis
from lcpm_py.design.model_data import ModelData
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.inference.estimates import IntervalOptions, Intervals
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.prediction.random_effects import intraclass_correlation
from lcpm_py.inference.prediction.variables import is_discrete
from lcpm_py.messages import counted, either, show, spell
from lcpm_py.presentation.document import Block, Grid, Paragraph, confidence
from lcpm_py.presentation.tables.formats import p_clause, with_interval
from lcpm_py.presentation.tables.labels import Labels

_TEST = "the likelihood-ratio test against a 50:50 mixture of chi-square on 0 and 1 df"
_DF = "between-within degrees of freedom by Satterthwaite's rule"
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


def count(data: ModelData) -> int | None:
    return None if data.groups is None else len(data.groups)


def model_prefix(fit: LabelledMaximum) -> str:
    """The prefix of a model's name that says it has a random intercept, if it has one."""
    return "" if fit.conditional_on is None else "random-intercept "


def equation_terms(fit: LabelledMaximum) -> list[str]:
    return [] if fit.conditional_on is None else [f"u[{fit.conditional_on}]"]


def within(fit: Fit) -> str:
    """The ending of a caption that marks ratios as conditional on the cluster, if they are."""
    return "" if fit.conditional_on is None else ", within a cluster"


def also_held_fixed(fit: Fit) -> str:
    """Words that add the random intercept, if any, to the covariates that a ratio holds fixed."""
    return "" if fit.conditional_on is None else " and the cluster's intercept"


def averaged_caption(fit: Fit) -> list[str]:
    """A line for a plot of predictions."""
    return [] if fit.conditional_on is None else ["Averaged over the clusters"]


def t_reference(fit: Fit) -> str | None:
    """The distribution behind Wald intervals."""
    if fit.conditional_on is None:
        return None
    return "t on approximate between-within df for terms constant within a cluster"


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
        how = f"The limits are {_limits(options, sd)}. The p-value is from {_TEST}."
    return [Grid(f"Variation between the clusters of {groups.name}", table), Paragraph(how)]


def effect_advice(fit: Fit) -> list[Block]:
    """Where to find the risk ratio, which a random-intercept model's own ratios are not."""
    if fit.conditional_on is None or not (variables := fit.data.encoding.variables):
        return []
    call = either(f"fit.effect({show(variables[0])})", spell("effect", variables[0]))
    if not is_discrete(fit, variables[0]):
        name = variables[0]
        call = either(f"fit.standardize({show(name)}, values=[A, B])", f"--standardize {name}=A,B")
    words = (
        "These estimates hold within a cluster: they compare people whose clusters have the same "
        f"intercept. {call} gives risks, risk ratios and differences averaged over the clusters."
    )
    return [Paragraph(words, unbroken=[call])]


def model_sentence(fit: Fit, labels: Labels) -> str | None:
    """What the random intercept is for, and how it was integrated out."""
    if (groups := fit.data.groups) is None:
        return None
    return (
        f"There was a normally distributed random intercept for each of "
        f"{labels.clusters(len(groups), groups.columns)}, integrated out by adaptive quadrature."
    )


def averaged_sentences(fit: Fit, labels: Labels) -> list[str]:
    """What the random intercept is for, and that standardised risks are averaged over it."""
    if (model := model_sentence(fit, labels)) is None:
        return []
    return [model, "Predictions are averaged over its distribution, so they are marginal."]


def conditional_sentence(fit: Fit, labels: Labels) -> str | None:
    """A sentence saying that the ratios are conditional on the random intercept, if any."""
    if fit.conditional_on is None:
        return None
    return (
        f"The {labels.measure_of(fit)}s are conditional on the random intercept: they hold within "
        "a cluster, and are not averaged over the population."
    )


def t_sentence(fit: Fit, method: str) -> str | None:
    """Which Wald intervals are not normal ones, if any slope's is not."""
    clusters = fit.random_intercept
    if clusters is None or method != "wald" or clusters.model.n_cluster_level_columns < 2:
        return None
    return (
        f"Terms that are constant within a cluster were referred to the t distribution, with {_DF}."
    )


def t_clause(fit: Fit) -> str:
    """The distribution behind the limits of averaged risks, as a clause to follow their name."""
    return "" if fit.conditional_on is None else f", on the t distribution with {_DF}"


def crude_sentence(fit: Fit) -> str | None:
    """Why a crude ratio is not that of the counts beside it."""
    if fit.conditional_on is None:
        return None
    return (
        "They keep the random intercept, so they too hold within a cluster, and differ from the "
        "ratios of the overall counts."
    )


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
    """The clusters and their variation. `table` holds all the coefficients."""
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


def _limits(options: IntervalOptions, sd: Intervals) -> str:
    profiled = options.method in ("auto", "profile") or sd.estimate == 0
    return "from the profile likelihood" if profiled else "Wald's on the log scale"


def _variation(analysis: Analysis, options: IntervalOptions) -> tuple[Intervals, Intervals | None]:
    """The standard deviation, and the intraclass correlation if the link defines one."""
    fit = analysis.first
    sd = Intervals.of(analysis.coefficients(np.array([len(fit.values) - 1]), options))[0]
    defined = fit.settings.link.variance is not None
    return sd, sd.transformed(partial(intraclass_correlation, fit)) if defined else None
