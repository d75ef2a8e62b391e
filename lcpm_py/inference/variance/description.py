"""The covariance in words."""

from lcpm_py.design.survey import Sampling
from lcpm_py.inference.variance.specification import CovarianceSpec


def describe(cov_spec: CovarianceSpec, has_information: bool) -> str:
    """One line, for a summary. Estimating equations have no information to name."""
    information = f"{'expected' if cov_spec.expected else 'observed'} information"
    sampling, correction = cov_spec.sampling, cov_spec.correction
    if not cov_spec.sandwich:
        return information
    bread = f", {information}" if has_information else ""
    if sampling is None:
        kind = f"{correction.replace('CR', 'HC')} sandwich" if correction else "sandwich"
        return f"robust ({kind}{bread})"
    if not sampling.is_survey:
        kind = f"{correction} sandwich" if correction else "sandwich"
        return f"clustered ({kind}{bread}), {len(sampling.stratum):,} clusters"
    df = f"{sampling.df:,g} degree{'' if sampling.df == 1 else 's'} of freedom"
    if (replicates := sampling.replicates) is not None:
        centre = "the estimate" if replicates.mse else "their mean"
        count = f"{len(replicates.names):,} {replicates.method} replicates"
        return f"design-based (refits to {count}, about {centre}); {df}"
    return f"design-based (linearisation{bread}); {_design(sampling)}; {df}"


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
        strata = "1 stratum" if n_strata == 1 else f"{n_strata:,} strata"
        return f"{n_psus:,} PSU{'' if n_psus == 1 else 's'} in {strata}"

    parts = [units(len(sampling.stratum), len(sampling.sizes))]
    if sampling.occupied[0] < len(sampling.stratum):
        parts[0] += f" (with rows in the fit: {units(*sampling.occupied)})"
    if sampling.fraction.any():
        parts.append("finite population correction")
    if sampling.lonely.any():
        parts.append(f"single_psu='{sampling.single_psu}'")
    return ", ".join(parts)
