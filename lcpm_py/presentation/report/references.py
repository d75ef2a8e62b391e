"""What a report rests on: the sources that its methods cite, and the versions of the software."""

import platform
import re
from importlib import metadata

from lcpm_py.version import __version__

# By the author and year, as the methods give them.
_REFERENCES = {
    "Barnard and Rubin 1999": "Barnard J, Rubin DB. Small-sample degrees of freedom with multiple "
    "imputation. Biometrika 1999;86:948-55.",
    "Brunner et al. 2021": "Brunner E, Vandemeulebroecke M, Mütze T. Win odds: an adaptation of "
    "the win ratio to include ties. Stat Med 2021;40:3367-84.",
    "Donner and Zou 2012": "Donner A, Zou GY. Closed-form confidence intervals for functions of "
    "the normal mean and standard deviation. Stat Methods Med Res 2012;21:347-59.",
    "Gabriel et al. 2024": "Gabriel EE, Sachs MC, Martinussen T, et al. Inverse probability of "
    "treatment weighting with generalized linear outcome models for doubly robust estimation. "
    "Stat Med 2024;43:534-47.",
    "Li et al. 2018": "Li F, Morgan KL, Zaslavsky AM. Balancing covariates via propensity score "
    "weighting. J Am Stat Assoc 2018;113:390-400.",
    "Liang and Zeger 1986": "Liang KY, Zeger SL. Longitudinal data analysis using generalized "
    "linear models. Biometrika 1986;73:13-22.",
    "McCullagh 1980": "McCullagh P. Regression models for ordinal data. J R Stat Soc B "
    "1980;42:109-42.",
    "Moore and van der Laan 2009": "Moore KL, van der Laan MJ. Covariate adjustment in randomized "
    "trials with binary outcomes: targeted maximum likelihood estimation. Stat Med 2009;28:39-64.",
    "Muller and MacLehose 2014": "Muller CJ, MacLehose RF. Estimating predicted probabilities from "
    "logistic regression: different methods correspond to different target populations. Int J "
    "Epidemiol 2014;43:962-70.",
    "Newcombe 1998": "Newcombe RG. Interval estimation for the difference between independent "
    "proportions: comparison of eleven methods. Stat Med 1998;17:873-90.",
    "Rubin 1987": "Rubin DB. Multiple Imputation for Nonresponse in Surveys. Wiley; 1987.",
    "Seaman and White 2013": "Seaman SR, White IR. Review of inverse probability weighting for "
    "dealing with missing data. Stat Methods Med Res 2013;22:278-95.",
    "Singh and Fick 2020": "Singh G, Fick GH. Ordinal outcomes: a cumulative probability model "
    "with the log link and an assumption of proportionality. Stat Med 2020;39:1343-61.",
    "VanderWeele and Ding 2017": "VanderWeele TJ, Ding P. Sensitivity analysis in observational "
    "research: introducing the E-value. Ann Intern Med 2017;167:268-74.",
    "Wacholder 1986": "Wacholder S. Binomial regression in GLIM: estimating risk ratios and risk "
    "differences. Am J Epidemiol 1986;123:174-84.",
    "White and Thompson 2005": "White IR, Thompson SG. Adjusting for partially missing baseline "
    "measurements in randomized trials. Stat Med 2005;24:993-1007.",
    "Zou 2004": "Zou G. A modified Poisson regression approach to prospective studies with binary "
    "data. Am J Epidemiol 2004;159:702-6.",
}
_PACKAGES = ("numpy", "scipy", "pandas", "formulaic")


def references_in(methods: str) -> list[str]:
    """The full reference of each source that the text cites, as "Rubin 1987" or "Rubin (1987)"."""
    text = re.sub(r"\((\d{4})\)", r"\1", methods)
    return [reference for citation, reference in _REFERENCES.items() if citation in text]


def versions(*further: str) -> dict[str, str]:
    """The versions of lcpm_py, Python, the packages that every fit uses, and `further` ones."""
    packages = {name: metadata.version(name) for name in (*_PACKAGES, *further)}
    return {"lcpm_py": __version__, "Python": platform.python_version(), **packages}
