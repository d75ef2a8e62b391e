"""The clusters' estimated intercepts, and the intraclass correlation."""

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.distributions import critical_value
from lcpm_py.inference.fit import Fit


def random_effects(fit: Fit, alpha: float) -> pd.DataFrame:
    """Each cluster's most probable intercept given its rows, with the sign of the slopes."""
    model, groups = fit.require_random_intercept("A table of random effects")
    posterior, sd = fit.maximum.posterior, fit.maximum.theta[-1]
    estimate = fit.data.linear.model_terms.sign * sd * posterior.mode + 0.0
    margin = critical_value(alpha, None) * sd * posterior.sd
    columns = {
        "n": model.cluster_sizes.round().astype(np.int64),
        "estimate": estimate,
        "se": sd * posterior.sd,
        "lower": estimate - margin,
        "upper": estimate + margin,
    }
    return pd.DataFrame(columns, groups.labels)


def require_latent_variance(fit: Fit) -> None:
    """Refuse an intraclass correlation where the model defines none."""
    fit.require_random_intercept("An intraclass correlation")
    if fit.settings.link.variance is None:
        raise NotAvailableError(
            "An intraclass correlation compares the intercepts' variance with that of the link's "
            f"distribution, and the {fit.settings.link.name} link states no finite one. Report "
            f"{fit.parameters.names[-1]} itself, or use the logit or probit link."
        )


@np.errstate(divide="ignore")
def intraclass_correlation(fit: Fit, sd: Floats) -> Floats:
    """The share of the latent outcome's variance that lies between clusters, for each `sd`."""
    assert fit.settings.link.variance is not None
    return 1 / (1 + fit.settings.link.variance / np.asarray(sd) ** 2)
