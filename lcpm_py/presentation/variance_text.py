"""The standard errors in words, for summaries, footnotes and methods alike."""

from lcpm_py.design.survey import Sampling
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.messages import counted


def standard_errors(fit: Fit) -> str:
    """The kind of standard error, as a phrase that can follow "Standard errors:" or "... are"."""
    spec = fit.cov_spec
    sampling, correction = spec.sampling, spec.correction
    if not spec.sandwich:
        return f"{'expected' if spec.expected else 'observed'} information"
    # A correction is defined with the expected information, so only the user's choice is news.
    bread = ", on the expected information" if spec.expected and not correction else ""
    if sampling is None:
        return f"robust (sandwich{correction.replace('CR', ', HC') if correction else ''}){bread}"
    if not sampling.is_survey:
        kind = f" ({correction})" if correction else ""
        return f"robust to clustering in {len(sampling.stratum):,} clusters{kind}{bread}"
    df = counted(sampling.df or 0, "degree") + " of freedom"
    if (replicates := sampling.replicates) is not None:
        centre = "the estimate" if replicates.mse else "their mean"
        count = f"{len(replicates.names):,} sets of {replicates.method} replicate weights"
        return f"design-based, from refits to {count} about {centre} ({df})"
    return f"design-based, by linearisation over {_design(sampling)} ({df}){bread}"


def variance_sentence(fit: Fit) -> str | None:
    """The same as a sentence for a paper; None for the observed information, which is the norm."""
    spec, kind = fit.cov_spec, standard_errors(fit)
    if not spec.sandwich:
        return f"Standard errors are from the {kind}." if spec.expected else None
    if fit.data.is_survey:
        return f"Estimates are survey-weighted, and standard errors are {kind}."
    small = ", with Satterthwaite's degrees of freedom" if spec.correction else ""
    return f"Standard errors are {kind}{small}."


def describe_reference(cov_spec: CovarianceSpec) -> str | None:
    """The distribution behind Wald intervals, unless it is the normal."""
    if cov_spec.correction:
        return "t on Satterthwaite's df"
    return None if cov_spec.df is None else f"t on {cov_spec.df:,g} df"


def describe_boundary(cov_spec: CovarianceSpec) -> str:
    """How a sandwich treats the active constraints."""
    if cov_spec.replicates is not None:
        return "Every replicate is refitted under the constraints."
    if cov_spec.expected and not cov_spec.correction:
        return "The sandwich covariance takes the active constraints as known."
    return "The sandwich covariance takes each active constraint as known as far as it binds."


def _design(sampling: Sampling) -> str:
    def units(n_psus: int, n_strata: int) -> str:
        strata = f" in {n_strata:,} strata" if n_strata > 1 else ""
        return counted(n_psus, "primary sampling unit") + strata

    parts = [units(len(sampling.stratum), len(sampling.sizes))]
    if sampling.occupied[0] < len(sampling.stratum):
        parts.append(f"of which {units(*sampling.occupied)} have rows in the fit")
    if sampling.fraction.any():
        parts.append("with a finite population correction")
    if sampling.lonely.any():
        parts.append(f"with the '{sampling.single_psu}' rule for strata of one unit")
    return ", ".join(parts)
