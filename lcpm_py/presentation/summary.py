"""The summary of a fit."""

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats, Ints
from lcpm_py.design.response import Outcome
from lcpm_py.estimation.cautions import cautions, interval_to_report
from lcpm_py.estimation.parameter_map import LinearParameterMap
from lcpm_py.inference.coefficients.intervals import coefficient_columns, resolve_method
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.variance.description import describe_boundary, describe_reference
from lcpm_py.messages import listing
from lcpm_py.presentation import checks, description
from lcpm_py.presentation.document import (
    LEAST_PVALUE,
    Block,
    Facts,
    Grid,
    Heading,
    Paragraph,
    Summary,
)

_MOST_CUTS = 30


def summary(fit: Fit, alpha: float, method: str, n_jobs: int | None = None) -> Summary:
    tables = estimates(fit, alpha, method, n_jobs)
    opening: list[Block] = [
        Heading(description.title(fit)),
        *checks.lead(fit, alpha),
        facts(fit, alpha, method),
    ]
    return Summary.of(
        [
            *opening,
            *tables,
            *checks.by_cut(fit),
            *diagnosis(fit),
            *remarks(fit),
            *checks.outcome(fit),
        ]
    )


def facts(fit: Fit, alpha: float, method: str) -> Facts:
    distribution = describe_reference(fit.cov_spec)
    reference = f", {distribution}" if distribution else ""
    intervals = {
        "wald": f"Wald{reference}",
        "face": f"Wald on the active face, with its standard errors{reference}",
        "profile": "constrained profile likelihood, with likelihood-ratio p-values",
    }[resolve_method(fit, method)]
    lines = {
        "Formula": fit.formula,
        "Equation": description.equation(fit),
        "Levels": description.levels(fit),
        "Rows": description.rows(fit),
        "Constraints": description.constraints(fit),
        "Log-likelihood": _likelihood(fit),
        "Fitted risks": description.fitted_risks(fit),
        "Status": fit.status.value,
        "Certificate": description.verdict(fit),
        "Standard errors": description.covariance(fit),
        "Intervals": f"{100 * (1 - alpha):g}% {intervals}",
    }
    return Facts({name: value for name, value in lines.items() if value})


def estimates(fit: Fit, alpha: float, method: str, n_jobs: int | None = None) -> list[Block]:
    names = fit.parameters.names
    n_cuts = (
        fit.maximum.model.layout.n_cuts if isinstance(fit.parameters, LinearParameterMap) else 0
    )
    blocks: list[Block] = []
    if len(slopes := np.arange(n_cuts, len(names))):
        found = coefficient_columns(fit, slopes, alpha, method, n_jobs, None, LEAST_PVALUE)
        estimate, error = (
            without_rounding_error(fit, slopes, found[name]) for name in ("estimate", "se")
        )
        limits = {"lower": found["lower"], "upper": found["upper"], "p": found["pvalue"]}
        caption, columns = "Coefficients", {"estimate": estimate, "se": error, **limits}
        if (ratio := ratio_of(fit)) is not None:
            caption = f"{ratio.measure.capitalize()}s for the event {ratio.event}"
            columns = ratio.of(found) | {"p": found["pvalue"], "coefficient": estimate, "se": error}
        columns |= {"df": found["df"]} if "df" in found else {}
        blocks.append(_grid(caption, columns, names[n_cuts:]))
    if n_cuts:
        shown = np.arange(min(n_cuts, _MOST_CUTS))
        found = coefficient_columns(fit, shown, alpha, "face" if method == "face" else "wald")
        caption = "Cuts" if fit.data.response.outcome is Outcome.ORDINAL else "Intercepts"
        caption += f" (the first {len(shown)} of {n_cuts:,})" if len(shown) < n_cuts else ""
        columns = {
            name: without_rounding_error(fit, shown, found[name]) for name in ("estimate", "se")
        }
        blocks.append(_grid(caption, columns, names[: len(shown)]))
    return blocks


def diagnosis(fit: Fit) -> list[Block]:
    """What is not regular about the maximum; nothing for an interior one."""
    blocks: list[Block] = list(map(Paragraph, [*cautions(fit), *fit.variance_cautions]))
    boundary = fit.boundary
    if boundary.on_boundary:
        blocks.append(
            Paragraph(
                "The maximum lies on the boundary of the parameter space:", boundary.explain()
            )
        )
        blocks.append(Paragraph(f"{_cost(boundary.cost)} {_boundary_inference(fit)}"))
    singular = fit.covariance.uninformed(fit.parameters.to_user, fit.parameters.sizes)
    unknown = fit.parameters.names[singular & np.isfinite(fit.values)]
    if len(unknown):
        blocks.append(
            Paragraph(
                f"The information is singular for {listing(unknown)}, so there is no standard "
                f"error. Report {interval_to_report(fit)}, which needs none."
            )
        )
    if not fit.certificate.concave:
        blocks.append(
            Paragraph(
                "This likelihood is not known to be concave, so the maximum is certified as local. "
                "Other start values can show whether there is a higher one."
            )
        )
    return blocks


def remarks(fit: Fit) -> list[Block]:
    remarks = (
        description.top_split(fit),
        description.average_over_cuts(fit),
        description.rare_top_level(fit),
    )
    return [Paragraph(remark) for remark in remarks if remark]


def _likelihood(fit: Fit) -> str | None:
    if fit.has_likelihood:
        return f"{fit.llf:.4f} (AIC {fit.aic:.2f}, BIC {fit.bic:.2f})"
    if fit.settings.estimator.has_likelihood:
        return f"{fit.llf:.4f} (pseudo-likelihood: not for tests or AIC)"
    return None


def _cost(cost: float) -> str:
    if np.isnan(cost):
        return "What the constraints cost could not be determined."
    if np.isinf(cost):
        return "Without the constraints the likelihood has no upper bound."
    return f"Keeping all probabilities valid costs {cost:.4g} in log-likelihood."


def _boundary_inference(fit: Fit) -> str:
    if fit.cov_spec.sandwich:
        return f"{describe_boundary(fit.cov_spec)} No sandwich mends the bias of a wrong link."
    if fit.cov_spec.expected:
        errors = "expected information take the active constraints as known"
    else:
        errors = "observed information ignore the constraints"
    return (
        f"Standard errors from the {errors}. Profile intervals allow for them, but hold only if "
        "the model is right, and a wrong link is a common cause of a boundary maximum."
    )


def _grid(caption: str, columns: dict[str, Floats], names: pd.Index) -> Grid:
    return Grid(caption, pd.DataFrame(np.column_stack([*columns.values()]), names, list(columns)))


def without_rounding_error(fit: Fit, positions: Ints, values: Floats) -> Floats:
    """An estimate that a constraint holds at zero should not be printed as 3e-17."""
    return np.where(np.abs(values) < 1e-13 * fit.parameters.sizes[positions], 0.0, values)
