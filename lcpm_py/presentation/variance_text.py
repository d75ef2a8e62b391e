"""The standard errors in words, for summaries, footnotes and methods alike."""

from lcpm_py.design.model_data import ModelData
from lcpm_py.design.survey import Sampling
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.messages import counted
from lcpm_py.presentation.tables.labels import NO_LABELS, Labels


def standard_errors(data: ModelData, spec: CovarianceSpec, labels: Labels = NO_LABELS) -> str:
    """The kind of standard error, as a phrase that can follow "Standard errors:" or "... are"."""
    sampling, correction = spec.sampling, spec.correction
    if not spec.sandwich:
        return f"{'expected' if spec.expected else 'observed'} information"
    # A correction is defined with the expected information, so only the user's choice is news.
    bread = ", on the expected information" if spec.expected and not correction else ""
    if sampling is None:
        return f"robust (sandwich{correction.replace('CR', ', HC') if correction else ''}){bread}"
    if not sampling.is_survey:
        clusters = labels.clusters(sampling.occupied[0], sampling.unit_columns)
        kind = f" ({correction})" if correction else ""
        return f"robust to clustering within {clusters}{kind}{bread}"
    df = counted(sampling.df or 0, "degree") + " of freedom"
    if (replicates := sampling.replicates) is not None:
        centre = "the estimate" if replicates.mse else "their mean"
        count = f"{len(replicates.names):,} sets of {replicates.method} replicate weights"
        return f"design-based, from refits to {count} about {centre} ({df})"
    if _is_weights_alone(data):
        return f"robust (sandwich), with the weights taken as known ({df}){bread}"
    return (
        f"design-based, by linearisation over {_design(sampling, has_clusters(data))} ({df}){bread}"
    )


def has_clusters(data: ModelData) -> bool:
    """Whether clusters or PSUs group the rows. Under some designs each row is a unit of its own."""
    return data.sampling is not None and len(data.sampling.stratum) < data.counts.total


def _is_weights_alone(data: ModelData) -> bool:
    """Whether there is no more to the design than weights, which need not be a survey's."""
    if (sampling := data.sampling) is None or not sampling.is_survey:
        return True
    one_stratum = len(sampling.sizes) == 1 and not sampling.fraction.any()
    return one_stratum and sampling.replicates is None and not has_clusters(data)


def variance_sentence(data: ModelData, spec: CovarianceSpec, labels: Labels) -> str | None:
    """A paper's sentence on the standard errors; None for the usual observed information."""
    kind = standard_errors(data, spec, labels)
    if not spec.sandwich:
        return f"Standard errors are from the {kind}." if spec.expected else None
    kind += ", with Satterthwaite's degrees of freedom" if spec.correction else ""
    weighted = data.is_survey or data.has_fractional_weights
    if not weighted or (data.sample.weight == 1).all():
        return f"Standard errors are {kind}."
    weights = "weighted" if _is_weights_alone(data) else "survey-weighted"
    return f"Estimates are {weights}, and standard errors are {kind}."


def describe_reference(cov_spec: CovarianceSpec) -> str | None:
    """The distribution behind Wald intervals, unless it is the normal."""
    if cov_spec.correction:
        return "t on Satterthwaite's df"
    return None if cov_spec.df is None else f"t on {cov_spec.df:,g} df"


def pooled_reference(cov_spec: CovarianceSpec, df_differ: bool = False) -> str:
    """The distribution behind pooled intervals. `df_differ` is as in `Fit`."""
    return f"t on {'Barnard and Rubin' if df_differ or has_finite_df(cov_spec) else 'Rubin'}'s df"


def has_finite_df(cov_spec: CovarianceSpec) -> bool:
    """Whether complete data have finite degrees of freedom, which Barnard and Rubin allow for."""
    return bool(cov_spec.correction) or cov_spec.df is not None


def describe_boundary(cov_spec: CovarianceSpec) -> str:
    """How a sandwich treats the active constraints."""
    if cov_spec.replicates is not None:
        return "Every replicate is refitted under the constraints."
    if cov_spec.expected and not cov_spec.correction:
        return "The sandwich covariance takes the active constraints as known."
    return "The sandwich covariance takes each active constraint as known as far as it binds."


def _design(sampling: Sampling, has_psus: bool) -> str:
    def units(n_psus: int, n_strata: int) -> str:
        strata = f" in {n_strata:,} strata" if n_strata > 1 else ""
        return counted(n_psus, "primary sampling unit" if has_psus else "observation") + strata

    parts = [units(len(sampling.stratum), len(sampling.sizes))]
    if sampling.occupied[0] < len(sampling.stratum):
        parts.append(f"of which {units(*sampling.occupied)} have rows in the fit")
    if sampling.fraction.any():
        parts.append("with a finite population correction")
    if sampling.lonely.any():
        parts.append(f"with the '{sampling.single_psu}' rule for strata of one unit")
    return ", ".join(parts)
