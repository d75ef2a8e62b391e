"""The kinds of plot, by name."""

from collections.abc import Callable, Mapping
from typing import Any, get_args

from lcpm_py.analysis.fits import Analysis
from lcpm_py.arguments.choices import PlotKind
from lcpm_py.cautions import Cautioned
from lcpm_py.errors import InputError, require_choice
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.presentation.document import LEAST_PVALUE
from lcpm_py.presentation.plots.boundary import boundary_plot
from lcpm_py.presentation.plots.canvas import Figure, drawing
from lcpm_py.presentation.plots.curve import curve_plot
from lcpm_py.presentation.plots.likelihood import likelihood_plot, profile_plot
from lcpm_py.presentation.plots.probabilities import (
    calibration_plot,
    probabilities_plot,
    random_effects_plot,
)
from lcpm_py.presentation.plots.sensitivity import cuts_plot, deletions_plot, estimators_plot
from lcpm_py.presentation.tables.fit_columns import FitColumns, TableOptions
from lcpm_py.presentation.tables.labels import Labels
from lcpm_py.presentation.tables.regression import regression_table

_POOLED_KINDS = ("forest", "curve")
_KINDS_WITHOUT_NAME = ("forest", "cuts", "random_effects", "calibration")


def plot(
    analysis: Analysis,
    kind: str,
    name: str | None,
    at: Mapping[str, Any] | None,
    options: IntervalOptions,
    labels: Labels,
    reference: float | None = None,
) -> Cautioned[Figure]:
    """The figure of one kind. Only the forest plot and the curve can show pooled fits."""
    require_choice("kind", kind, _POOLED_KINDS if analysis.imputations else get_args(PlotKind))
    if (
        (name is not None and kind in _KINDS_WITHOUT_NAME)
        or (at and kind != "probabilities")
        or (reference is not None and kind != "curve")
    ):
        raise InputError(
            f"A {kind!r} plot does not take that option. `name` is the variable of a 'curve', "
            "'probabilities', 'boundary' or 'estimators' plot, or the parameter of a 'likelihood', "
            "'profile' or 'deletions' plot; `at` is for 'probabilities', and `reference` for "
            "'curve'."
        )
    fit, (alpha, method, *_) = analysis.first, options
    shown = TableOptions(alpha, method, crude=False, pvalues=False, least_pvalue=LEAST_PVALUE)
    columns = FitColumns("", analysis, labels, shown)
    plots: dict[str, Callable[[], Cautioned[Figure]]] = {
        "forest": lambda: Cautioned(regression_table([columns]).plot()),
        "curve": lambda: curve_plot(analysis, name, reference, options, labels),
        "cuts": lambda: cuts_plot(fit, alpha, labels),
        "probabilities": lambda: probabilities_plot(fit, name, at or {}, alpha, labels),
        "profile": lambda: Cautioned(profile_plot(fit, name, alpha, labels)),
        "boundary": lambda: Cautioned(boundary_plot(fit, name, alpha, labels)),
        "likelihood": lambda: Cautioned(likelihood_plot(fit, name, labels)),
        "estimators": lambda: estimators_plot(fit, name, alpha, labels),
        "deletions": lambda: Cautioned(deletions_plot(fit, name, labels)),
        "random_effects": lambda: Cautioned(random_effects_plot(fit, alpha, labels)),
        "calibration": lambda: Cautioned(calibration_plot(fit, alpha, labels)),
    }
    with drawing():
        return plots[kind]()
