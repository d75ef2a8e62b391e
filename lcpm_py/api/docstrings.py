"""The parameters and return values that several public functions share, each explained once."""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

Documented = TypeVar("Documented", bound=Callable[..., object])

_SHARED = """
formula : str
    Such as "y ~ x + C(g)", or "n1 + n2 + n3 ~ x" for counts of each level. It is run as code.
data : DataFrame or dict
    A pandas, Polars or Arrow table, or a dict of columns. It is never changed.
event : optional
    The level whose risk is modelled, such as 1 for a death. By default it is the lowest, and an
    outcome with two levels then gives a warning. Of more levels, name the lowest or the highest:
    the risks accumulate from that end.
order : sequence, optional
    The levels of the response, lowest first. Text levels need it, unless they are an ordered
    categorical.
reverse : bool
    Model P(Y >= level). Under the log link that is another model, not a change of sign.
link : {"logit", "probit", "cloglog", "loglog", "cauchit", "log"} or distribution
    F, by name or as a continuous scipy.stats distribution on the whole real line.
nonparallel : str, optional
    Terms, as in "~ x", that get a slope for each cut.
weights : str or array, optional
    Frequencies: a weight of 3 is three people. For sampling or inverse-probability weights use
    `design`.
offset : str or array, optional
    A term on the scale of the link, whose coefficient is fixed at 1.
design : SurveyDesign, optional
    How the sample was drawn. It replaces `weights` and `cluster`.
cov : {"observed", "expected", "robust"}
    The inverse of the observed or the expected information, or a sandwich. Clusters, a design, a
    correction and modified Poisson always have a sandwich.
cluster : str, list of str or array, optional
    The cluster of each row, for a sandwich over clusters. Name several columns, such as
    ["centre", "id"], where ids repeat across centres: each combination is one cluster.
correction : {"CR2", "CR3"}, optional
    A small-sample sandwich, with Satterthwaite t intervals. Without `cluster` these are HC2 and
    HC3.
missing : {"drop", "raise"}
    Whether incomplete rows are left out and counted, or refused.
add_to_empty : float
    A count below 1 to add to each empty cell. It changes the data.
solver : {"barrier", "cvxpy"}
    Ours, or cvxpy followed by the same exact finish (log and logit links).
start : sequence or dict, optional
    Start values, by position or name. They are never needed.
constraints : {"all", "observed"}
    Keep probabilities valid at every cut of every row, or as R's lcpm does, only at the cuts beside
    each row's own level.
nonpositive_cuts : bool
    Also keep every cut at most 0, which makes the probabilities valid where all covariates are 0.
valid_at : DataFrame or dict, optional
    Further covariate rows at which probabilities must be valid.
estimator : {"ml", "poisson"}
    The constrained maximum of the likelihood, or modified Poisson. Poisson has no constraints and
    no likelihood, and is much less sensitive to a wrong link; its fitted risks can exceed 1.
check : bool
    Whether the first interval or p-value shown runs `Result.assumptions` and warns of what it
    finds.
alpha : float
    One minus the confidence level.
method : {"auto", "wald", "profile", "face"}
    The interval: Wald, profile likelihood, or Wald with the active constraints taken as known.
    "auto" is the profile for a fit that is not interior and has a model-based covariance, and
    otherwise Wald.
detail : bool
    Whether to add the coefficients, the cuts, the active constraints and the evidence of the
    checks.
names : str or sequence of str, optional
    The parameters wanted; by default all.
n_jobs : int, optional
    Workers, or -1 for all cores; by default as `joblib.parallel_config` says.
progress : bool, optional
    Whether to show a progress bar; by default only on a terminal.
seed : int or numpy.random.Generator, optional
    Makes the draws repeatable, for any number of workers.
newdata : DataFrame or dict, optional
    The rows to predict for; by default those fitted. Incomplete rows get NaN.
clusters : {"own", "average"}
    With a random intercept, "own" uses the estimated intercept of each row's cluster, and averages
    over clusters only where a row names none that was fitted. "average" always averages.
exposure : str
    A variable of the model.
values : sequence, optional
    The values to set the exposure to; by default all its levels.
reference : optional
    The value of the exposure that the others are compared with; by default the first.
wins : {"higher", "lower"}
    Which level wins, in the outcome's own order. The event is the higher level of a binary
    model, and of two text levels.
covariates : {"fixed", "sampled"}, optional
    Whether the variance includes that of the covariates' own distribution. By default it does
    under a survey design.
fit : Result, Pooled or Effect
    A fit whose coefficients are logarithms of ratios, or the result of `exposure_effect`.
by : str, list of str or array
    What defines the subgroups: a column of the data, in the model or not, or a value for each row.
    Each name in a list is taken in turn.
digits : int
    Decimals. An interval that would show no width gets more.
medians : str or sequence of str, optional
    The variables that the baseline table describes by their median and quartiles.
per : dict, optional
    For fits, the unit of a numeric term's ratio, as in {"age": 10}. For a curve, such as a spline,
    it is the distance between the values shown.
labels : dict, optional
    Words for variables, terms and the response, in place of those from the data file.
levels : dict of dicts, optional
    Words for levels, as in {"sex": {0: "Male", 1: "Female"}}.
prevalence : bool
    Whether to write "prevalence" for "risk", as for a cross-sectional study. No number changes.
units : str or pair of str, optional
    Plural nouns for the observations and for their clusters, as in ("visits", "patients").
benefit : {"higher", "lower", "fewer", "more"}, list or dict, optional
    For effects, which end of the outcome's own order is better, or else whether fewer or more
    events are; in a list or dict, for each of them. Numbers needed to treat are then marked as
    benefit or harm, and the better level wins.
risks : bool
    For effects, whether to add each arm's adjusted risk.
overall : bool
    For the effect on an ordinal outcome, whether its common ratio and win odds get rows, in place
    of a sentence in the footnote.
over : str, dict, array or DataFrame, optional
    Whom to average over; by default all rows fitted. A subset is a true-or-false column or array, a
    query such as "age > 60", or a dict such as {"treated": 1}. A table is another population.
"""
_OPTIONAL_ALPHA = """alpha : float, optional
    One minus the confidence level; by default an effect's own, and 0.05 for a fit."""
# By the return annotation, for a docstring that has no section "Returns".
_RETURNS = {
    "Result": "Result\n    The certified fit.",
    "Summary": "Summary\n    A string, which a notebook shows as tables.",
    "Figure": "matplotlib.figure.Figure\n"
    "    Open in pyplot, so that `plt.show()` and notebooks display it.",
}


def entries(section: str) -> dict[str, str]:
    """The entries of a NumPy-style section, by name."""
    paragraphs = re.findall(r"^\S.*(?:\n+ +.*)*", section, re.M)
    return {entry.partition(" :")[0]: entry for entry in paragraphs}


SHARED = entries(_SHARED)


def with_shared_parameters(documented: Documented) -> Documented:
    """Add the shared texts to a function's docstring, or to those of a class's methods.

    A docstring then explains only the parameters and the return value that are particular to it.
    """
    members = vars(documented).values() if inspect.isclass(documented) else [documented]
    for function in filter(inspect.isfunction, members):
        # There are no docstrings under python -OO.
        if function.__doc__ is not None and not function.__name__.startswith("_"):
            function.__doc__ = _completed(function)
    return documented


def _completed(function: Callable[..., object]) -> str:
    """The function's docstring, with its return value and every parameter in their order."""
    opening, *rest = re.split(r"\n\n(\w[\w ]*)\n-+\n", inspect.getdoc(function) or "")
    given, signature = dict(zip(rest[::2], rest[1::2], strict=True)), inspect.signature(function)
    parameters, returned = signature.parameters, signature.return_annotation
    known = SHARED | entries(given.pop("Parameters", ""))
    if "alpha" in parameters and parameters["alpha"].default is None:
        known["alpha"] = _OPTIONAL_ALPHA
    sections = {
        "Parameters": "\n".join(known[name] for name in parameters if name != "self"),
        "Returns": given.get("Returns") or _RETURNS[getattr(returned, "__name__", returned)],
        **given,
    }
    headed = (f"{title}\n{'-' * len(title)}\n{text}" for title, text in sections.items() if text)
    return "\n\n".join([opening, *headed])
