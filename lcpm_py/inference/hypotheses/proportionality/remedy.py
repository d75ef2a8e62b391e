"""What to do when a test of proportionality is not defined, or not reliable."""

from lcpm_py.inference.variance.specification import CovarianceSpec
from lcpm_py.messages import spell


def remedy(cov_spec: CovarianceSpec) -> str:
    """What to do when a test fails. Under a sandwich the likelihood-ratio test is no way out."""
    if cov_spec.sandwich:
        return "Merge rare levels, or test fewer terms."
    return f"Use {spell('method', 'lr', flag='test')}, or merge rare levels."
